"""A battery as it was found in a file or a state."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from edge_rul.history import History

if TYPE_CHECKING:
    from edge_rul.battery.meter import PackMeter
    from edge_rul.samples.block import PackBlock


class Found(NamedTuple):
    """A battery's history, and where it came from.

    Attributes:
        meter: For a pack's log, the meter as it stood at the log's end.
        read_again: For a pack's log, gives its samples once more.
        state: The state directory that held it.
    """

    history: History
    meter: "PackMeter | None" = None
    read_again: "Callable[[], Iterable[PackBlock]] | None" = None
    state: Path | None = None
