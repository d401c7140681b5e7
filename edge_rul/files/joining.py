"""Makes one list of cells from what several files hold: joins parts, and keeps names apart."""

from collections import defaultdict
from dataclasses import dataclass, replace
from itertools import pairwise
from pathlib import Path

import numpy as np

from edge_rul.files.names import clean_name, file_name
from edge_rul.files.parsing.times import timestamp_s
from edge_rul.files.source import Source, counted, listed, log
from edge_rul.history import History, Reading


@dataclass(frozen=True)
class Part:
    """What one file holds of one cell. The history's name is '' if the file gives none."""

    source: Source
    history: History
    from_folder: bool

    @property
    def name(self) -> str:
        return self.history.cell or file_name(self.source.path)

    @property
    def folder(self) -> Path:
        return self.source.path.absolute().parent.resolve()

    @property
    def moments_s(self) -> list[float]:
        return [timestamp_s(moment) for moment in self.history.times or () if moment]


def separate(parts: list[Part]) -> list[History]:
    """A cell for each part. Parts that share a name are told apart by their files, unless they are copies."""
    namesakes: dict[str, list[Part]] = defaultdict(list)
    kept = []
    for part in parts:
        original = next((one for one in namesakes[part.name] if list(one.history) == list(part.history)), None)
        if original:
            part.source.warn(f"left out {part.name!r}, which repeats {original.source}")
        else:
            namesakes[part.name].append(part)
            kept.append(part)
    names = {id(part): part.name for part in kept}
    taken = set(namesakes)
    for name, group in namesakes.items():
        if len(group) > 1:
            for part, longer in zip(group, _longer_names(group), strict=True):
                while longer in taken:
                    longer += "'"
                taken.add(longer)
                names[id(part)] = longer
            log.warning(
                "%s are called %r, and are kept apart as %s; add `join=True` if they are one cell",
                *(counted(len(group), "record"), name, listed(names[id(part)] for part in group)),
            )
    _suggest_joining(kept)
    return [replace(part.history, cell=names[id(part)]) for part in kept]


def _longer_names(group: list[Part]) -> list[str]:
    """The shortest ends of their paths that differ."""
    stems = [(*part.folder.parts[1:], file_name(part.source.path), part.history.cell) for part in group]
    whole = [(*part.folder.parts[1:], part.source.path.name, part.history.cell) for part in group]
    for paths in (stems, whole):
        for depth in range(1, max(map(len, paths)) + 1):
            names = [clean_name("/".join(filter(None, path[-depth - 1 :]))) for path in paths]
            if len(set(names)) == len(names):
                return names
    return [f"{part.name} ({number})" for number, part in enumerate(group, 1)]


def _suggest_joining(parts: list[Part]) -> None:
    folders = defaultdict(list)
    for part in parts:
        if not part.history.cell and (moments_s := part.moments_s) and part.source.path.suffix.lower() == ".xlsx":
            folders[part.folder].append((min(moments_s), max(moments_s)))
    for folder, spans in folders.items():
        if len(set(spans)) > 1 and all(a[1] < b[0] for a, b in pairwise(sorted(set(spans)))):
            log.warning(
                "%s: the workbooks follow each other in time; add `join=True` if they are one cell", clean_name(folder)
            )


def join(parts: list[Part]) -> list[History]:
    """One cell from the parts that share a name, and one from each folder's unnamed parts."""
    groups: dict[str | Path, list[Part]] = defaultdict(list)
    for part in parts:
        groups[part.history.cell or part.folder].append(part)
    joined = []
    for key, group in groups.items():
        first = group[0]
        alone = isinstance(key, str) or (len(group) == 1 and not first.from_folder)
        name = first.name if alone else clean_name(first.folder.name) or first.name
        joined.append(replace(first, history=_joined(name, group)))
    return separate(joined)


def _joined(name: str, parts: list[Part]) -> History:
    timed = all(part.moments_s for part in parts)
    by_cycle = sorted(parts, key=lambda part: (part.history.cycles[0], -len(part.history)))
    if timed:
        parts = sorted(parts, key=lambda part: (min(part.moments_s), -len(part.history)))
    elif all(a.history.cycles[0] < b.history.cycles[0] for a, b in pairwise(by_cycle)):
        parts = by_cycle
    else:
        log.warning(
            "%r: without times, the files are joined in the order %s",
            name,
            listed(one.source.path.name for one in parts),
        )
    if len(units := {part.history.unit for part in parts}) > 1:
        raise parts[-1].source.error(f"the files of {name!r} are in {listed(sorted(units))}; join files of one unit")
    pieces: list[History] = []
    seen: set[tuple[object, float]] = set()
    latest_s, latest = -np.inf, parts[0]
    for part in parts:
        own = list(part.history.readings())
        keys = [(reading.time or reading.cycle, reading.capacity_ah) for reading in own]
        # Without times, only a file that begins with known readings repeats them; a later match is chance.
        repeated = next((place for place, key in enumerate(keys) if key not in seen), len(keys))
        repeated = 0 if len(own) == 1 and not part.moments_s and not part.history.cell else repeated
        if repeated:
            part.source.warn(f"left out {counted(repeated, 'reading')} that another file already gave")
        if not (fresh := own[repeated:]):
            continue
        start = next((reading.time for reading in fresh if reading.time), None)
        if timed and start and timestamp_s(start) < latest_s:
            raise part.source.error(
                f"overlaps {latest.source} in time with other capacities, so they are not one cell; "
                "give each cell a folder of its own, or leave out `join=True`"
            )
        pieces.append(
            History.of("", fresh, unit=part.history.unit, age_from=part.history.age_from) if repeated else part.history
        )
        seen.update(keys)
        latest_s, latest = max(part.moments_s, default=latest_s), part
    if len(parts) > 1:
        log.debug("%r: joined %s", name, listed((part.source.path.name for part in parts), 100))
    return end_to_end(name, pieces)


def end_to_end(name: str, pieces: list[History]) -> History:
    """One history from consecutive ones, whose cycle numbers count on."""
    readings: list[Reading] = []
    for piece in pieces:
        shift = max(0, readings[-1].cycle + 1 - int(piece.cycles[0])) if readings else 0
        readings += [reading._replace(cycle=reading.cycle + shift) for reading in piece.readings()]
    dated = all(piece.age_from == "time" for piece in pieces)
    whole = History.of(name, readings, unit=pieces[0].unit, age_from="time" if dated else "cycles")
    # A change in the discharge curve is measured from its own file's first cycles, so it would start again.
    kept = [
        signal for piece in pieces for signal in piece.signals if len(pieces) == 1 or not signal.startswith("delta_q_")
    ]
    return replace(whole, signals={signal: whole.signals[signal] for signal in kept if signal in whole.signals})
