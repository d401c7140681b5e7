"""A pandas DataFrame as the CSV that it would write, so that both give the same numbers. pandas is never imported."""

from collections.abc import Iterator
from typing import Any

_VALUES_AT_ONCE = 200_000


def as_csv(frame: Any) -> Iterator[bytes]:
    """The text is made a few rows at a time, so that a large frame is never copied whole.

    The index counts as columns if it has a name or holds times. Otherwise it only numbers the rows.
    """
    frame = frame if frame.ndim > 1 else frame.to_frame()
    of_times = frame.index.dtype.kind in "Mm"
    names = [name or ("time" if of_times else "") for name in frame.index.names]
    names = names if any(names) and not set(names) & set(frame.columns) else []
    labels = [" ".join(map(str, label)) if isinstance(label, tuple) else label for label in frame.columns]
    labelled = bool(names) or labels != list(range(len(labels)))
    rows = 1 + _VALUES_AT_ONCE // max(len(labels), 1)
    for start in range(0, len(frame), rows):
        part = frame.iloc[start : start + rows].set_axis(labels, axis=1)
        text = part.to_csv(index=bool(names), index_label=names or None, header=labelled and not start)
        yield text.encode(errors="replace")
