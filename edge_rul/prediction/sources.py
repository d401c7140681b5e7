"""Finds the batteries in tables, cyclers' exports, packs' logs, DataFrames and state directories."""

import os
from collections import Counter
from collections.abc import Iterable
from dataclasses import fields
from pathlib import Path
from typing import Any

from edge_rul.battery.pack import PACK_SETTINGS, pack_of
from edge_rul.errors import InputError, SettingError
from edge_rul.files import is_frame, read_histories
from edge_rul.files.choices import Choices
from edge_rul.history import History
from edge_rul.prediction.found import Found
from edge_rul.state import is_state_directory, read_state_histories, read_state_status


def listed_sources(source: object) -> list[Any]:
    """Each path once, as a `Path`, and each DataFrame as it is."""
    is_one = isinstance(source, str | os.PathLike) or is_frame(source) or not isinstance(source, Iterable)
    sources: dict[object, Any] = {}
    for each in [source] if is_one else source:  # type: ignore[attr-defined]
        if isinstance(each, str | os.PathLike):
            sources[Path(each)] = Path(each)
        elif is_frame(each):
            sources[id(each)] = each
        else:
            raise InputError(f"a {type(each).__name__} cannot be read; give a path or a DataFrame, or a list of them")
    return list(sources.values())


def is_state(source: object) -> bool:
    return isinstance(source, Path) and is_state_directory(source)


def find_batteries(
    source: object, rated_ah: float | None, *, replaced: bool = True, keep_waiting: bool = False, **options: Any
) -> list[Found]:
    """The batteries in logs, then in other files, then in states, with their `replaced` batteries or without.

    With any of a pack's settings, samples are measured as a pack's log. The other options go to `read_histories`.
    With `keep_waiting`, a battery that has no reading yet is found too, with an empty history.
    """
    file_flags = {name: value for name, value in options.items() if name not in PACK_SETTINGS}
    if unknown := file_flags.keys() - {each.name for each in fields(Choices)}:
        raise SettingError(f"{min(unknown)!r} is not a setting; see help(edge_rul.predict)")
    sources = listed_sources(source)
    files = [each for each in sources if not is_state(each)]
    found: list[Found] = []
    if pack := pack_of(options):
        from edge_rul.prediction.logs import measure_logs

        ratings = {"Ah": rated_ah, "Wh": options.get("rated_wh")}
        found, files = measure_logs(files, ratings, pack, file_flags, keep_waiting=keep_waiting)
    found += map(Found, read_histories(files, rated_ah=rated_ah, **file_flags))
    for directory in filter(is_state, sources):
        stored = read_state_histories(directory, replaced=replaced)
        if keep_waiting:
            stored += [
                History.of(each.cell, [])
                for each in read_state_status(directory)
                if each.estimate is None and each.cell not in {history.cell for history in stored}
            ]
        if not stored:
            raise InputError(
                f"{directory}: the monitor has stored no readings yet; 'edge-rul status' says what it awaits"
            )
        found += [Found(history, state=directory) for history in stored]
    for name, count in Counter(each.history.cell for each in found).items():
        if count > 1:
            raise InputError(
                f"{name!r} is in a state directory or a pack's log, and elsewhere too; give one of them at a time, "
                "or convert each to CSV and add `join=True`"
            )
    return found
