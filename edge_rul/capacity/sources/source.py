"""The interface of a source of capacity. A source is a dataclass, and its fields are what a checkpoint keeps."""

from typing import NamedTuple, Protocol

from edge_rul.notice import Notice
from edge_rul.samples.gaps import Gap, Witness
from edge_rul.samples.response import Step
from edge_rul.samples.sample import Sample
from edge_rul.samples.tally import Tally


class Capacity(NamedTuple):
    """What a source has measured. Its errors are shares of it.

    Attributes:
        noise_sd: The error that differs from one reading to the next.
        scale_sd: The error that all readings of this `revision` share.
        fade_sd: The doubt about the share of the true fade that they show.
        revision: It changes when the source has changed its own scale.
        is_whole: The charge was counted all the way from full to the low point.
    """

    capacity_ah: float
    noise_sd: float
    scale_sd: float
    fade_sd: float = 0.0
    revision: int = 0
    is_whole: bool = False
    notices: tuple[Notice, ...] = ()


class Source(Protocol):
    def take(self, sample: Sample, tally: Tally, step: Step | None, /) -> Capacity | None:
        """Take a sample that `tally` has counted, and any step in the current that it confirms."""

    def witness(self, before: Sample, after: Sample, tally: Tally, /) -> Witness | None:
        """What these two samples say of the charge that moved in the gap between them."""

    def cross(self, gap: Gap, tally: Tally, /) -> Capacity | None:
        """Take a gap. `tally` still stands at the sample before it."""

    def waiting_for(self) -> Notice:
        """What must happen before the next reading."""
