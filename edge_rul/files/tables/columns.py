"""What a column's name says: its unit, and the quantity it holds."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

from edge_rul.files.names import clean_name
from edge_rul.files.parsing.grid import Row
from edge_rul.files.source import Source, listed

PER_AH = {"Ah": 1.0, "mAh": 1e3, "uAh": 1e6}
PER_WH = {"Wh": 1.0, "mWh": 1e3, "kWh": 1e-3}
PER_AMPERE = {"ma": 1e3, "mamp": 1e3, "mamps": 1e3, "milliampere": 1e3, "ua": 1e6, "μa": 1e6}
PER_VOLT = {"mv": 1e3, "millivolt": 1e3, "uv": 1e6, "μv": 1e6}
PER_WATT = {"kw": 1e-3, "mw": 1e3}
SECONDS = {"us": 1e-6, "μs": 1e-6, "ms": 1e-3, "millisecond": 1e-3, "min": 60.0, "minute": 60.0, "h": 3600.0}
SECONDS |= {"hr": 3600.0, "hour": 3600.0, "d": 86400.0, "day": 86400.0}

# Each pattern below is matched against a whole `Column.key`.
CYCLE = (
    "(n|no|nr|num|number|numberof|numerode|id|total|номер)?"
    "(cycles?|cyc|zyklus|zyklen|ciclos?|cicli|cykl|cyclus|循[环環]|цикла?|サイクル|사이클)"
    "(index|idx|numbers?|num|nummer|no|nr|n|count|counter|zahl|id|c|号|序号|[次圈]?[数數]|수)?|圈数"
)
OTHER_CYCLE = (
    "(dis)?charge(cycles?|number|no|index|count){1,2}|efc|fec|cyclep|n|k"
    f"|(equivalent|equivalentfull|eq|full|battery|cell|test|ageing|aging|current|no?de|nombrede|anzahl)({CYCLE})"
)
CELL = (
    "(cell|battery|batt?|zelle|batterie|akku|cellule|bateria|celda|电[池芯]|電池|セル|배터리)"
    "(id|name|no|nr|num|number|label|key|code|serial|sn|编?号|名称?)?"
)
MODULE = "(battery)?(pack|module?|blk|block|string|bank|rack|slot|serial|sn)(id|name|no|nr|number)?"
MAYBE_CELL = "(pack|module|sample|serial|sn|barcode|device|unit|channel|batch|dut|asset|file)?(id|name|no|number)?"
CLOCKS = (
    "end(time|date|datetime)",
    "timestamp(utc)?|date(and)?time(utc)?|(unix|absolute|real|dpt|system)time|zeitstempel|last(changed|updated)(ts)?|绝对时间",
    "(test|measurement)?date|datum|fecha|data|日期|日付|дата|(measured|recorded|created)(at|on)",
    "(start|onset|oneset)(time|date|datetime)",
    "time(utc)?|zeit|tijd|tid|temps|tiempo|czas|время|时间|.*(date|timestamp)",
    "month|monat|day|when|ts|utc|(unix|epoch)(m?s|time)?|(local|log|sample|data|record|report|collect)time|数据时间",
)
_ODOMETER = ".*(odo(meter)?|mileage|kilomet|distance|laufleistung|里程).*|(total)?(km|mi|miles)(stand|driven)?"
DISCHARGE = "disch|dchg|dischg|dch|entlade|decharge|descarga|scarica|放[电電]|방전|разряд|^qd|^dcap|^dis|dis$|^d$|out$"
CHARGE = "(?<!full)charg|chg|lade|carga|carica|充[电電]|충전|заряд|^qc|^ccap|^c$"

_CAPACITY = re.compile(
    "capacit(?!ance)|[ck]apa[czs]it|capacidad|pojemnosc|容量|용량|мкость|^d?cap(?!acitance|t)|cap$"
    "|^q(d|c|dis|dch|dchg|chg|max|(dis)?charge)?$|^discharged?$|^fcc$"
)
_NOT_CAPACITY = re.compile(
    "rated|nominal|nenn|design|initial|retention|fade|loss|spec|density|ratio$|percent|pct|norm|relative|cumul"
    "|throughput|^eol|threshold|predict|forecast|delta|diff|^net|^plat|energy|time|date|soh|^soc|uncertain|额定|标称|保持|比容量"
)
_OTHER_QUANTITY = re.compile(
    "volt|curr|temp|resist|imped|power|effic|health|^soc|^rul|life|^(re|rct|ir|dcir|v|i|t|u|ce|vol|ewe)$"
    r"|^(unnamed\d*|index|row|step\w*|uid|test\w*)$|potential|spannung|电压|^v(bat+|cell|pack)$|range"
)
_HEALTH = (
    "(battery|pack|cell)?(soh|health)|.*(batter(y|ie)(soh|health)|stateofhealth)|(discharge)?(capacity)?retention"
    "|(容量)?保持率|健康度"
)
_ENERGY = (
    "(battery|pack|cell|usable|measured|actual|remaining|max(imum)?|full(charged?)?|discharg(e|ed|ing)|dchg|dis)*"
    "(capacity|cap|kapazitat|energy|energie|usable|full|discharged?|[mk]?wh)(full|out|discharged?)?"
)
_AMP_HOURS = re.compile(
    r"(?!(?<=\d)ah[ _][a-z])"  # In `280ah_battery_current`, it is part of the battery's name.
    r"(?:(?<![a-z])|(?<=capacity)|(?<=cap)|(?<=charge))(?:in[ _])?(m|milli|м|毫|u|μ|micro)?"
    r"(?:a[ .·⋅∙•*_-]?h(?:rs?)?|amp(?:ere)?s?[ _-]?h(?:ou)?rs?|\u0430[ .·*]?ч|安时)(?![a-z])"
    r"(\s*(?:/|_?per)(?![ _]?(?:cell|cycle))|[ _.·](?:k?g|cm))?"
)
_UNIT = (
    r"[mμu]?(?:a|v|s|amps?|wh?|w\.h|f)|kw(?:\.?h)?|sec|(?:milli)?(?:second|ampere|volt)|min|minute|h|hr|hour|day"
    "|km|mi|mile"
)
_MARKED_UNIT = re.compile(rf"[(\[/]\s*({_UNIT}|d|h+:m[a-z:.]*|%|1|-|°?[cf]|k|m?ohm|m?ω)s?\s*[)\]]?$")
_TRAILING_UNIT = re.compile(
    rf"(?:time|curr|volt|elapsed|cell|epoch|unix|^[tiuv](?=[ _]))\w*?[ _]+({_UNIT})s?$|^(m?amps)$"
    r"|(?:^|[ _])([mk]?wh|percent|pct)$"
)
_SPELLED = {"percent": "%", "pct": "%", "w.h": "Wh", "mw.h": "mWh", "kw.h": "kWh"}
_SPELLED |= {unit.lower(): unit for unit in PER_WH}

_compiled = lru_cache(maxsize=256)(re.compile)


@dataclass(frozen=True)
class Column:
    """`key` is the label in lower case, without its unit, accents, spaces and punctuation."""

    index: int
    label: str
    key: str
    unit: str | None

    def __str__(self) -> str:
        return self.label or f"column {self.index + 1}"

    def matches(self, pattern: str) -> bool:
        return bool(self.key and _compiled(pattern).fullmatch(self.key))

    @property
    def is_capacity(self) -> bool:
        named = self.unit in PER_AH or (self.unit is None and _CAPACITY.search(self.key))
        return bool(named) and not _NOT_CAPACITY.search(self.key) and not self.is_distance

    @property
    def is_energy(self) -> bool:
        return self.unit in PER_WH and self.matches(_ENERGY)

    @property
    def is_health(self) -> bool:
        """Whether it is the capacity as a share of the rated one."""
        capacity = self.unit == "%" and self.matches("(max(imum)?|relative|discharge|battery)?capacity")
        return capacity or (self.unit in (None, "%") and self.matches(_HEALTH))

    @property
    def is_distance(self) -> bool:
        return self.matches(_ODOMETER) or self.unit in ("km", "mi", "mile")

    @property
    def could_be_capacity(self) -> bool:
        """Whether the label leaves it possible, so that it is safe to suggest."""
        other = _OTHER_QUANTITY.search(self.key) or re.search(
            "time|date|rated|nominal|design|cumul|throughput", self.key
        )
        return self.unit in (None, *PER_AH) and not other and not self.is_distance

    @property
    def is_amount(self) -> bool:
        return self.is_capacity or self.is_energy or self.is_health

    @property
    def is_unexplained(self) -> bool:
        """Whether the label names no known quantity, as when it is a cell's name."""
        known = _OTHER_QUANTITY.search(self.key) or _NOT_CAPACITY.search(self.key) or self.matches(MAYBE_CELL)
        return bool(self.key) and self.unit is None and not known and not self.is_distance


def to_columns(row: Row) -> list[Column]:
    return [Column(index, label, *split_unit(label)) for index, label in enumerate(map(clean_name, row))]


@lru_cache(maxsize=1024)
def split_unit(label: str) -> tuple[str, str | None]:
    """A label's key and unit. Capacity units are spelled as in `PER_AH` and `PER_WH`, and others in lower case."""
    name = text = unicodedata.normalize("NFKC", label[:200]).casefold()
    unit: str | None = None
    if match := _AMP_HOURS.search(text):
        prefix = {None: "", "u": "u", "μ": "u", "micro": "u"}.get(match[1], "m")
        name, unit = text[: match.start()] + text[match.end() :], f"{prefix}Ah{'/' if match[2] else ''}"
    elif text.lstrip("#") != "n/a" and (match := _MARKED_UNIT.search(text)):
        name, unit = text[: match.start()], None if match[1] in "1-" else match[1]
    elif match := _TRAILING_UNIT.search(text):
        name, unit = text[: match.start(match.lastindex or 0)], match[match.lastindex or 0]
    elif "%" in text:
        unit = "%"
    return _squash(name) or _squash(text), _SPELLED.get(unit or "", unit)


def unaccented(text: str) -> str:
    bare = re.sub("[\u0300-\u036f]", "", unicodedata.normalize("NFD", text)).replace("ł", "l")
    return unicodedata.normalize("NFC", bare)


def _squash(text: str) -> str:
    return re.sub(r"[\W_]", "", unaccented(text))


def without_capacity_words(label: str) -> str:
    """What is left of `B5 discharge capacity (Ah)` to name a cell."""
    words = r"(?<![a-z])((dis)?charge|capacity|cap|energy|soh|[mu]?ah|[mk]?wh)(?![a-z])"
    return re.sub(r"[(\[]\W*[)\]]", "", re.sub(words, "", label[:200], flags=re.IGNORECASE)).strip(" _-/:.,")


def first_match(columns: Sequence[Column], *patterns: str) -> Column | None:
    """The leftmost column that matches the earliest pattern."""
    return next((column for pattern in patterns for column in columns if column.matches(pattern)), None)


def find_named(columns: Sequence[Column], name: str) -> list[Column]:
    """The columns with this label, or else with this wording, or else at this place counting from 1.

    An entity's name may lack its domain, such as `sensor.`.
    """
    key, unit = split_unit(name)
    return (
        [column for column in columns if column.label == clean_name(name)]
        or [column for column in columns if key and column.key == key and unit in (None, column.unit)]
        or [column for column in columns if str(column.index + 1) == name]
        or [column for column in columns if column.label.endswith(f".{name}")]
    )


def named(columns: Sequence[Column], name: str, setting: str, source: Source) -> Column:
    """The one column that the user named with `setting`."""
    found = find_named(columns, name)
    if len(found) > 1:
        places = " or ".join(str(column.index + 1) for column in found)
        raise source.error(f"`{setting}` {name!r} fits {listed(found)}; give the column's number, {places}")
    if not found:
        raise source.error(f"`{setting}` {name!r} is not there; the columns are {listed(columns, 40)}")
    return found[0]


def direction(state: object) -> int | None:
    """-1 if a word such as `CC DChg` means discharge, 1 for charge, 0 for rest, and None if it says nothing."""
    return _direction(str(state))


@lru_cache(maxsize=256)
def _direction(state: str) -> int | None:
    key = _squash(state[:60].casefold())
    if re.match("r$|rest|pau|ocv|impedance|wait|idle|standby|notcharging|full|charged$|搁置|静置", key):
        return 0
    if re.search(f"{DISCHARGE}|^dc[cp]$|^ela$", key) and key != "timeout":
        return -1
    return 1 if re.search(f"{CHARGE}|^cha$|^lad$", key) or state.strip().upper().startswith("C-") else None
