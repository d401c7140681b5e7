"""Each cycler's export, described by the names of its columns. Patterns match a whole `Column.key`."""

from collections.abc import Sequence
from dataclasses import dataclass

from edge_rul.files.tables.columns import Column, first_match

_OF_PACK = "(bms|hv)?(battery|batt?|pack|total|dc|load|bus|terminal|measured|akku|batterie|last)?"
CURRENT = (
    f"{_OF_PACK}(current(measured|now)?|curr?|m?amps|amperage|i|strom|courant)|cellcurrent|i(b|batt?|pack|cell)|总?电流"
)
ANY_CURRENT = f"{CURRENT}|(battery)?discharg(e|ing)current"
VOLTAGES = (
    f"{_OF_PACK}(voltage(measured|now)?|vol|volts?|spannung|tension)|总?电压",
    "potential|ecell|[uv](b|batt?|pack|cell)|cellvoltage|zellspannung",
    "ewe",
    f"{_OF_PACK}[uv]",
)
SOC = f"{_OF_PACK}(r?soc|stateofcharge|ladezustand)|batterylevel"
STEP = "step(index|id|number|count|no)?|工步号"


@dataclass(frozen=True)
class Vendor:
    """An export whose rows are samples in time or, failing that, whole cycles. Earlier patterns are preferred.

    Attributes:
        signs: Columns that together identify the export.
        discharged: Counters of discharge alone. They may restart at each step, at each cycle or never.
        moved: Counters of charge and discharge alike, which restart when the direction changes.
        signed: The same, but negative during discharge.
        started: Matches the line above the header that gives the moment at which elapsed time is 0.
        date_order: How the instrument usually writes dates.
    """

    name: str
    signs: tuple[str, ...] = ()
    elapsed: tuple[str, ...] = (
        "(test|total|cumulative|run|elapsed|prog(ram)?)time|elapsed|总时间",
        "time|t|zeit|时间|seconds|secs|millis|ms(today)?|uptime",
    )
    step: tuple[str, ...] = (STEP,)
    discharged: tuple[str, ...] = ("discharg(e|ed|ing)(capacity)?|d?is?chg(cap|capacity)|dchgcap|qd|放电容量",)
    moved: tuple[str, ...] = ()
    signed: tuple[str, ...] = ()
    started: str | None = None
    date_order: str | None = None


BDF = Vendor(
    "Battery Data Format",
    signs=("testtime", "voltage", "current"),
    discharged=("cycledischargingcapacity", "dischargingcapacity", "stepdischargingcapacity", "dischargecapacity"),
)
_VENDORS = (
    Vendor("NASA metadata", signs=("type", "batteryid", "testid", "capacity")),
    Vendor("Battery Archive", signs=("cycleindex", "testtime", "minvoltage|celltemperature")),
    Vendor(
        "Maccor",
        signs=("rec|es", "cyc|cycle[cp]?", "step"),
        elapsed=("test(time)?",),
        moved=("m?amphr|cap|capacity",),
        date_order="mdy",
    ),
    Vendor(
        "BioLogic",
        signs=("ns|oxred|halfcycle|ewe|ecell|qdischarge", "time|cyclenumber", "qdischarge|qchargedischarge|i"),
        step=("ns",),
        discharged=("qdischarge",),
        signed=("qchargedischarge",),
        started="Acquisition started on *:(.*)",
        date_order="mdy",
    ),
    Vendor(
        "Neware",
        signs=(
            "dchgcap|capdchg|capacitancedchg|steptype|stepname|record(id|index|number)|(real|total)time|循环号",
            "cycle(index|id)?|循环号",
            "dchgcap|capdchg|capacitancedchg|datapoint|record(id|index|number)?|工步号",
        ),
        discharged=("dchgcap|capacitancedchg|dischargecapacity|放电容量",),
        moved=("capacity|cap|容量",),
    ),
    Vendor("Arbin", signs=("cycleindex", "testtime", "current", "dischargecapacity"), date_order="mdy"),
    BDF,
)
UNKNOWN = Vendor("a table")


def recognise(columns: Sequence[Column]) -> Vendor:
    return next((vendor for vendor in _VENDORS if all(first_match(columns, sign) for sign in vendor.signs)), UNKNOWN)
