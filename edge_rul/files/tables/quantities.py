"""What a label in a log says: which quantity the column holds, and how surely that is the battery's."""

import re
from collections.abc import Sequence
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple

from edge_rul.files.tables.columns import CHARGE, DISCHARGE, PER_AMPERE, PER_VOLT, Column, unaccented
from edge_rul.files.tables.vendors import CURRENT, SOC, VOLTAGES

FLOWS = "current", "power"

# Each pattern is searched for in the label's words, which are in lower case and without accents.
# A label may name several quantities, as `current power` does, and then the last counts.
_WORDS = {
    "soc": r"\b[ru]?soc|soc\b|state ?of ?(charge|energy|capacity)"
    r"|(lade|laad|ladd|akku|batterie|full)(zu|toe|til)?sta(nd|tus)"
    r"|(etat|estado|stato|niveau|nivel|livello) d\w* (charge|car[gi])|naladowan|nabiti|уровень заряда|电量|荷电|残量"
    r"|(batt\w*|charge) ?(level|percent|pct)|(battery|powerwall) charge$",
    "temperature": r"temp(?!s\b|o\b)|teplota|lampotila|температур|温度|溫度|온도",
    "power": r"power(?!wall)|\bpwr|\bwatts?\b|leistung|puissance|poten(cia|za)\b|vermogen|effekt\b|\bmoc\b|vykon|teho\b"
    r"|мощност|功率|電力|전력|^p ?(bat|akku|dis|ch)",
    "voltage": r"volt|spann[ui]ng|spaending|spenning|ten[sz]i?[ao]|napi?e[ct]|jannite|напряжен|电压|電[压壓圧]|전압"
    r"|^[uv] ?(bat|akku|pack)",
    "current": r"current|\bcurr?\b|\bamp(s|ere\w*)?\b|stroo?m(starke)?\b|courant|intensi|corr?i?ente|\bprad|\bproud"
    r"|virta\b|(^| )ток|电流|電流|전류|^i ?(bat|akku|pack)",
}
_UNITS = {
    "current": {"a", "amp", "amps", "ampere", *PER_AMPERE},
    "voltage": {"v", "volt", *PER_VOLT},
    "power": {"w", "kw", "mw"},
    "temperature": {"c", "f", "k", "°c", "°f"},
    "soc": {"%"},
}
_SPELLED_UNITS = {"degc": "c", "celsius": "c", "degf": "f", "fahrenheit": "f", "kelvin": "k", "kilowatts": "kw"}
_SPELLED_UNITS |= {"\u0430": "a", "\u0432": "v", "вт": "w", "квт": "kw"}
_NOT_MEASURED = re.compile(
    r"limit|\blim\b|grenz|\bset|soll|target|alarm|warn|protect|cut ?off|float|absor|equali|rated|nominal|request|offset"
    r"|\b[cd][cv]l\b|factor|reactive|apparent|(?<!state of )energ\w*$|\b(k?wh|m?ah)$|(amp|watt)s? ?h(ou)?r|today"
    r"|daily|yield|\btime\b|count\b|delta|diff|deviation|ripple|balanc|forecast|reserve|\bmode\b|\bsoh\b|health|effic"
    r"|coeff|\bstd\b|\brange"
)
_NOT_OF_THE_WHOLE = re.compile(
    r"\b((min|max)(im\w+)?|peak|mid(point)?|start|end|one?set|initial|final)\b|(low|high)est|cell|zell|最[高低大小]|单体"
)
_MONITOR = re.compile(r"monitor|bms|shunt|\bbmv")
_BATTERY = re.compile(
    r"batt|bater|bat\b|\bpack|a[ck][ck]u(?!mulat(ed|ive))|akumul|speicher|storage|powerwall|\b(ess|hv)\b"
    r"|аккум|батар|акб|[电電]池|배터리"
)
_CHARGER = re.compile(r"charger|chargeur|cargador|controller|regler|ladegerat|mppt|wallbox|alternator")
_OTHER_DEVICE = re.compile(
    r"\b[uvip]?(pv|ac|eps|l[123])\b|pv\b|sola[ri](?!edge|man)"
    r"|panel|panneau|photov|fotov|grid|netz|reseau|\b(re[dt]e?|net|siec)\b"
    r"|mains|\bload|\blast\b|house|\bhome\b|haus|huis|maison|casa|consum|conso|verbr|produ|erzeug|gener|import|export"
    r"|feed|einspeis|invert|wechselr|onduleur|inversor|omvormer|ve bus|output|motor|axis|heat|ambient|\benv|outside"
    r"|outdoor|\broom|aussen|\bmos|fet\b|tube|board|cpu|радиатор|сеть|сети|нагруз|солн|光伏|电网|负载|逆变|环境"
)
_OTHER_BATTERY = re.compile(r"starter|\baux\w* (v|batt)|\b12 v batt?\b|\w (to|from) ")
_OUT = re.compile(f"{DISCHARGE}|entlad|entnahme|ontla[ad]|rozlad|urladd|vybij")
_IN = re.compile(f"{CHARGE}|laad|ladu|ladow|ladd|nabij")


class Rank(IntEnum):
    """How surely a column is the battery's."""

    OTHER_DEVICE = 0
    UNKNOWN_WORDS = 1
    SEEN_BY_ANOTHER = 2
    """Such as an inverter's reading of the battery."""
    BARE = 3
    BATTERY = 4
    MONITOR = 5


class Meaning(NamedTuple):
    """One reading of a label.

    Attributes:
        way: 1 for a flow into the battery alone, -1 for one out of it, and 0 for one that may go both ways.
        usual: 0 if it is not one of the names that cyclers and BMSs use. Otherwise, higher is more usual.
    """

    column: Column
    quantity: str
    unit: str | None
    rank: Rank
    way: int
    usual: int
    words: frozenset[str]


@lru_cache(maxsize=1024)
def meaning(column: Column, quantity: str | None = None) -> Meaning | None:
    """None if it is no quantity of a log. If the user has named the `quantity`, only the rest is read."""
    words = _words(column.label)
    text = " ".join(words)
    places = {name: found.end() for name, pattern in _WORDS.items() for found in re.finditer(pattern, text)}
    by_words = quantity or max(places, key=places.__getitem__, default=None)
    unit = column.unit or _last_word_as_unit(words, by_words)
    by_unit = next((name for name, units in _UNITS.items() if unit in units), None)
    exact = {"current": (CURRENT,), "voltage": VOLTAGES, "soc": (SOC,)}
    found = quantity or (by_unit if unit else by_words)
    found = found or next((name for name in exact if not unit and any(map(column.matches, exact[name]))), None)
    if not found and not unit and re.search(r"\w batter(y|ie)$", text):
        found = "soc"  # As Home Assistant names it.
    if not found:
        return None
    patterns = exact.get(found, (r"(power|temp(eratur|erature)?)(measured|[cf]|k?w)?",))
    usual = next((len(patterns) - place for place, pattern in enumerate(patterns) if column.matches(pattern)), 0)
    of_the_whole = found == "temperature" or not _NOT_OF_THE_WHOLE.search(text)
    if not (quantity or usual or (of_the_whole and not _NOT_MEASURED.search(text))):
        return None
    way = _way(words) if found in FLOWS else 0
    bare = bool(usual) or (bool(way) and len(set(words) - {unit}) <= 2)
    rank = _rank(text, found, bare=bare)
    is_of_charge = usual or by_words == "soc" or _BATTERY.search(text) or re.search("^charge|remain", text)
    if found == "soc" and not is_of_charge:
        rank = Rank.OTHER_DEVICE  # A percentage of anything, unless its values follow the current.
    return Meaning(column, found, unit, rank, way, usual, frozenset(words))


def _words(label: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", label[:200].replace("isCh", "isch"))
    return re.findall(r"\bl[123]\b|[^\W\d]+|\d+", unaccented(spaced.casefold()).replace("_", " "))


def _last_word_as_unit(words: list[str], quantity: str | None) -> str | None:
    """A letter such as C or F is only a unit after a quantity that has it."""
    last = _SPELLED_UNITS.get(words[-1], words[-1]) if len(words) > 1 else ""
    of_any = _UNITS["current"] | _UNITS["voltage"] | _UNITS["power"]
    return last if last in (_UNITS[quantity] if quantity else of_any) or (len(last) > 1 and last in of_any) else None


def _way(words: list[str]) -> int:
    text = _CHARGER.sub("", " ".join(words)).replace("dis ch", "disch")
    outward = [word for word in text.split() if len(word) > 1 and _OUT.search(word)]
    inward = [word for word in text.split() if word == "in" or (word[1:] and _IN.search(word) and word not in outward)]
    return bool(inward or words[:1] == ["to"]) - bool(outward or words[:1] == ["from"])


def _rank(text: str, quantity: str, *, bare: bool) -> Rank:
    """A charger sees the battery's voltage, but only its own share of the current."""
    text = re.sub("(home|house|haus|heim|solar) ?(?=batt|akku|speicher)", "", text)
    charger, other = _CHARGER.search(text), _OTHER_DEVICE.search(text)
    if _OTHER_BATTERY.search(text) or (charger and quantity in FLOWS):
        return Rank.OTHER_DEVICE
    if owner := _MONITOR.search(text) or _BATTERY.search(text):
        if not (charger or other):
            return Rank.MONITOR if owner.re is _MONITOR else Rank.BATTERY
        # In `battery heater power` and `bms mos temperature`, the battery is only where the other device is.
        return Rank.OTHER_DEVICE if _OTHER_DEVICE.search(text, owner.end()) else Rank.SEEN_BY_ANOTHER
    if charger or other:
        return Rank.SEEN_BY_ANOTHER if bare or quantity == "soc" else Rank.OTHER_DEVICE
    return Rank.BARE if bare else Rank.UNKNOWN_WORDS


def names_a_log(columns: Sequence[Column]) -> bool:
    """Whether labels name a current or a power, beside a voltage or a state of charge."""
    found = {one.quantity for one in map(meaning, columns[:1000]) if one}
    has_level = found & {"voltage", "soc"} or any(one.matches(r"cell\d+") for one in columns)
    return bool(found & {*FLOWS} and has_level)


def names_a_device(label: str) -> bool:
    text = " ".join(_words(label))
    return any(pattern.search(text) for pattern in (_MONITOR, _BATTERY, _CHARGER, _OTHER_DEVICE))
