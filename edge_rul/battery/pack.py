"""The settings that describe a pack, and how its capacity is measured."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Literal, TypedDict

from edge_rul.arguments import as_number
from edge_rul.errors import InputError, SettingError

if TYPE_CHECKING:
    from edge_rul.capacity import CounterSettings


class PackKeywords(TypedDict, total=False):
    """Each is the flag of the same name."""

    capacity_from: Literal["voltage", "soc", "bms"] | None
    chemistry: Literal["lfp", "nmc"] | None
    cells: int | None
    full_v: float | None
    low_v: float | None
    low_soc: float | None
    tail_a: float | None
    max_gap_s: float | None
    sample_step_s: float | None


PACK_SETTINGS = tuple(PackKeywords.__annotations__)


def pack_of(settings: Mapping[str, Any]) -> dict[str, Any]:
    """The pack's settings that are given among any others."""
    return {name: settings[name] for name in PACK_SETTINGS if settings.get(name) is not None}


def counter_settings(pack: Mapping[str, Any], rated_ah: float, **about_samples: Any) -> "CounterSettings":
    """Check a pack's settings. The keywords are further fields of `CounterSettings`."""
    from edge_rul.capacity import CHEMISTRIES, CounterSettings
    from edge_rul.capacity.settings import SOURCES

    given, choices = pack_of(pack), {"capacity_from": tuple(SOURCES), "chemistry": tuple(CHEMISTRIES)}
    try:
        for name, value in given.items():
            given[name] = _one_of(name, value, choices[name]) if name in choices else _amount(name, value)
        left = given.pop("low_soc", None)
        return CounterSettings(rated_ah=rated_ah, low_soc_percent=left, **given, **about_samples)
    except InputError as error:
        raise SettingError(str(error)) from error


def _one_of(name: str, value: object, choices: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value.lower() not in choices:
        raise InputError(f"`{name}` is {value!r}; give {' or '.join(choices)}")
    return value.lower()


def _amount(name: str, value: object) -> float | None:
    if name == "low_soc" and isinstance(value, float):
        return value  # `CounterSettings` refuses what is outside its range, NaN included
    number = as_number(value, name)
    if number is None or name == "low_soc":
        return number
    if number <= 0 or (name == "cells" and not number.is_integer()):
        raise InputError(f"`{name}` is {value!r}; give a {'whole ' * (name == 'cells')}number above 0")
    return int(number) if name == "cells" else number
