"""Measures the packs' logs among the files that were given."""

import logging
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, repeat
from pathlib import Path
from typing import Any, NamedTuple

from edge_rul.battery.meter import PackMeter
from edge_rul.battery.pack import counter_settings
from edge_rul.battery.warnings import WarnOnce
from edge_rul.capacity import CounterSettings
from edge_rul.errors import InputError, SettingError
from edge_rul.files import NotALogError, files_in
from edge_rul.files.logs import first_block, read_pack_log
from edge_rul.files.names import clean_name, file_name
from edge_rul.files.source import NoCapacitiesError
from edge_rul.history import History, Reading
from edge_rul.prediction.found import Found
from edge_rul.samples.block import PackBlock, samples_of
from edge_rul.words.notices import word

_FEW_CYCLES = 0.1  # no source can measure a capacity from less
_log = logging.getLogger(__name__)


class _Part(NamedTuple):
    """One file of a pack's log, and when it begins, which is 0 if it has no dates."""

    start_s: float
    unit: str
    blocks: Iterable[PackBlock]
    source: Any


def measure_log(cell: str, blocks: Iterable[PackBlock], settings: CounterSettings) -> Found:
    """Nothing is made of a stretch that the log leaves open, so a longer log begins with the same readings."""
    warn = WarnOnce(cell)
    meter = PackMeter(settings, warn)
    readings: list[Reading] = []
    for block in blocks:
        warn.is_dated = block.dated and not settings.sample_step_s
        readings += filter(None, map(meter.add, samples_of(block), block.times_s.tolist(), repeat(block.dated)))
    return Found(History.of(cell, readings, unit=settings.unit), meter)


def measure_logs(
    sources: Sequence[Any],
    ratings: Mapping[str, float | None],
    pack: Mapping[str, Any],
    file_flags: Mapping[str, Any],
    *,
    keep_waiting: bool,
) -> tuple[list[Found], list[Any]]:
    """The logs that give readings, and the sources that hold no log. It is an error if that leaves nothing.

    Args:
        ratings: The rated capacity, by its unit.
        keep_waiting: Also return a log whose samples are sound, but give no reading yet.
    """
    file_flags = {**file_flags, "rated_ah": ratings["Ah"], "rated_wh": ratings["Wh"]}
    logs, others = _find_logs(sources, file_flags)
    measured, excuses = [], []
    for cell, parts in logs.items():
        parts.sort(key=lambda part: part.start_s)
        log = measure_log(cell, _in_turn(part.blocks for part in parts), _settings(cell, parts, ratings, pack))
        assert log.meter
        awaited = word(log.meter.counter.waiting_for())
        if not len(log.history):
            excuses.append(f"{cell}: {_excuse(log.meter)}. At its end: {awaited}")
        if len(log.history) or (keep_waiting and awaited.urgency == "know"):
            again = partial(_blocks_of, [part.source for part in parts], file_flags)
            measured.append(log._replace(read_again=again))
    for excuse in excuses if measured or others else excuses[:-1]:
        _log.warning("%s", excuse)
    if excuses and not (measured or others):
        raise InputError(excuses[-1])
    return measured, others


def _in_turn(files: Iterable[Iterable[PackBlock]]) -> Iterator[PackBlock]:
    """Downloads often overlap, so a dated file goes on only from where the earlier ones end."""
    covered_s = latest_s = -math.inf
    for blocks in files:
        for block in blocks:
            if not block.dated:
                yield block
            elif (is_new := block.times_s > covered_s).any():
                latest_s = float(block.times_s[-1])
                yield block if is_new.all() else block.only(is_new)
        covered_s = max(covered_s, latest_s)


def _excuse(meter: PackMeter) -> str:
    if not 0 < meter.counter.moved_cycles < _FEW_CYCLES:
        return "the log gives no reading"
    return f"the log is too short for a reading: it moves only {meter.counter.moved_cycles:.1%} of the rated capacity"


def _blocks_of(sources: Sequence[Any], file_flags: Mapping[str, Any]) -> Iterator[PackBlock]:
    if pipe := next((each for each in sources if isinstance(each, Path) and not each.is_file()), None):
        raise InputError(f"{pipe} must be read twice to join the totals that are stored; save it as a file")
    return _in_turn(read_pack_log(source, **file_flags) for source in sources)


def _settings(
    cell: str, parts: Sequence[_Part], ratings: Mapping[str, float | None], pack: Mapping[str, Any]
) -> CounterSettings:
    unit, *others = {part.unit for part in parts}
    if others:
        raise InputError(f"{cell}: some of its files give a current and others only power; read each kind by itself")
    if (rated := ratings[unit]) is None:
        what = "a log of power without a voltage" if unit == "Wh" else "a pack's log"
        wanted, other = ("`rated_wh`", "`rated_ah`") if unit == "Wh" else ("`rated_ah`", "`rated_wh`")
        remedy = f"give {wanted} in place of {other}" if any(ratings.values()) else f"add {wanted}"
        raise SettingError(f"{what} is measured against its rating; {remedy}")
    settings = counter_settings(pack, rated, is_log=True, unit=unit)
    if settings.needs_cells:
        raise SettingError("a log does not say how many cells are in series; add `cells=N`")
    return settings


def _find_logs(paths: Sequence[Any], file_flags: Mapping[str, Any]) -> tuple[dict[str, list[_Part]], list[Any]]:
    """Each pack's files, and the other paths. As for cells, `join` makes one pack of a folder."""
    packs: defaultdict[str, list[_Part]] = defaultdict(list)
    others = []
    for path in paths:
        if not isinstance(path, Path):
            if part := _open(path, file_flags, keep_open=True):
                packs[f"DataFrame {len(packs) + 1}" if len(paths) > 1 else "DataFrame"].append(part)
            else:
                others.append(path)
            continue
        is_folder, joins = path.is_dir(), file_flags.get("join")
        parts = {file: _open(file, file_flags, keep_open=len(paths) == 1 and not is_folder) for file in files_in(path)}
        if not any(parts.values()):
            others.append(path)
            continue
        for file, part in parts.items():
            if part is None:
                _log.warning("passed over %s, which is not a pack's log", file)
                continue
            name = clean_name(file.resolve().parent.name) if joins and is_folder else file_name(file)
            packs[clean_name(file) if name in packs and not joins else name].append(part)
    return packs, others


def _open(file: Path, file_flags: Mapping[str, Any], *, keep_open: bool) -> _Part | None:
    """None if the file is no log. One of many is opened again in its turn, unless it is a pipe."""
    is_read_once = keep_open or not file.is_file()
    blocks = read_pack_log(file, **file_flags)
    try:
        first = next(blocks, None) if is_read_once else first_block(file, **file_flags)
    except (NotALogError, NoCapacitiesError):
        return None
    if first is None:
        return _Part(0.0, "Ah", [], file)
    start_s = float(first.times_s[0]) if first.dated else 0.0
    return _Part(start_s, first.unit, chain([first], blocks) if is_read_once else blocks, file)
