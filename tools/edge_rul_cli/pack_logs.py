"""Measures the packs' logs among a command's files."""

import json
import logging
import math
import shlex
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np

from edge_rul.capacity.logs import measure_log
from edge_rul.errors import InputError
from edge_rul.files import NotALogError, PackLogError, files_in
from edge_rul.files.logs import PackBlock, read_pack_log
from edge_rul.files.names import clean_name, file_name
from edge_rul.files.source import NoCapacitiesError
from edge_rul.history import History
from edge_rul_cli.options.packs import pack_settings

_USUAL_CELL_V = {"lfp": 3.28, "nmc": 3.85}
_USUAL_LFP_CELLS = 1, 2, 4, 8, 15, 16
_LFP_SPREAD, _PLATEAU_SPREAD = 0.03, 0.05
_GUESSED_BLOCKS = 5
_MOST_GUESSED_CELLS = 16  # of more, the voltage does not tell the number to within one
_log = logging.getLogger(__name__)


class _Part(NamedTuple):
    """One file of a pack's log, and when it begins, which is 0 if it has no dates."""

    start_s: float
    blocks: Iterable[PackBlock]


def measure_logs(
    paths: Sequence[Path],
    rated_ah: float | None,
    pack_flags: Mapping[str, Any],
    file_flags: Mapping[str, Any],
    checkpoints: dict[str, str],
) -> tuple[list[History], list[Path]]:
    """The logs' histories, and the paths that hold no log. It is an error if nothing gives a reading."""
    logs, others = _find_logs(paths, file_flags)
    if not logs:
        return [], others
    if rated_ah is None:
        raise click.UsageError("a pack's log is measured against its rating; add --rated-ah")
    settings = pack_settings(pack_flags, rated_ah)
    if settings.needs_cells:
        raise click.UsageError("a log does not say how many cells are in series; add --cells N")
    histories, excuses = [], []
    for cell, parts in logs.items():
        blocks = chain.from_iterable(part.blocks for part in sorted(parts, key=lambda part: part.start_s))
        history, counter = measure_log(cell, blocks, settings)
        if len(history):
            histories.append(history)
            checkpoints[cell] = json.dumps(counter.checkpoint(), separators=(",", ":"))
        else:
            excuses.append(f"{cell}: the log gives no reading, and ends {counter.waiting_for()}")
    for excuse in excuses if histories or others else excuses[:-1]:
        _log.warning("%s", excuse)
    if not (histories or others):
        raise InputError(excuses[-1])
    return histories, others


def _find_logs(paths: Sequence[Path], file_flags: Mapping[str, Any]) -> tuple[dict[str, list[_Part]], list[Path]]:
    """Each pack's files, and the other paths. As for cells, `join` makes one pack of a folder."""
    packs: defaultdict[str, list[_Part]] = defaultdict(list)
    others = []
    for path in paths:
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
    blocks = read_pack_log(file, **file_flags)
    try:
        first = list(islice(blocks, 1))
    except (NotALogError, NoCapacitiesError):
        return None
    start_s = float(first[0].times_s[0]) if first and first[0].dated else 0.0
    return _Part(
        start_s, chain(first, blocks) if keep_open or not file.is_file() else read_pack_log(file, **file_flags)
    )


def advice(error: PackLogError, arguments: Sequence[str], *, has_rating: bool) -> str:
    """The commands that would measure a log of partial cycles, from the arguments of the one that did not."""
    command = f"edge-rul {shlex.join(arguments)}{'' if has_rating else ' --rated-ah AH'}"
    pack_v = error.typical_v if math.isfinite(error.typical_v) else 0.0
    cells = {name: max(1, round(pack_v / cell_v)) for name, cell_v in _USUAL_CELL_V.items()}
    is_lfp = cells["lfp"] in _USUAL_LFP_CELLS and abs(pack_v / cells["lfp"] / _USUAL_CELL_V["lfp"] - 1) < _LFP_SPREAD
    chemistry = "lfp" if is_lfp and _has_plateau(error.path) else "nmc"
    is_guessed = pack_v and cells[chemistry] <= _MOST_GUESSED_CELLS
    by_voltage = f"'{command} --chemistry {chemistry} --cells {cells[chemistry] if is_guessed else 'N'}'"
    by_voltage += (
        f" (check the chemistry and the cells in series: about {cells['nmc']} if nmc, or {cells['lfp']} if lfp)"
    )
    by_soc = [f"'{command} --capacity-from soc' (which relies on the BMS)"] if error.has_soc else []
    commands = " or ".join([by_voltage, *by_soc] if is_guessed else [*by_soc, by_voltage])
    return f"{error.path}: a pack's log of partial cycles, whose discharges are not capacities; run {commands}"


def _has_plateau(path: Path) -> bool:
    """Sixteen LFP cells and fourteen of NMC have the same voltage, but LFP's hardly moves."""
    try:
        volts = np.concatenate([block.voltages_v for block in islice(read_pack_log(path), _GUESSED_BLOCKS)])
    except ValueError:  # it needs the file's flags, or was a pipe
        return True
    low_v, high_v = np.nanpercentile(volts, [20, 80])
    return bool(high_v / low_v - 1 < _PLATEAU_SPREAD)
