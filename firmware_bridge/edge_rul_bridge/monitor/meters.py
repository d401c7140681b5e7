"""A meter for each battery on one link."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from edge_rul.history import Reading
from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample
from edge_rul.state.store import Store

if TYPE_CHECKING:
    from edge_rul.diagnosis import Diagnosis
    from edge_rul_bridge.monitor.meter import Meter


class Meters:
    """Follows a lone battery as `cell`, and the module at the address 2 as `cell-2`.

    Attributes:
        known: Those that surely exist. Until a sample comes, a lone battery is only expected.

    Args:
        make: Makes the meter for the battery of a given name.
    """

    def __init__(self, make: Callable[[str], "Meter"], store: Store, cell: str) -> None:
        self._make, self._store, self._cell = make, store, cell
        modules = [name for name, each in store.batteries.items() if name.startswith(f"{cell}-") and each.waiting_for]
        self._meters = {name: make(name) for name in modules or [cell]}
        self._heard: set[str] = set()
        self.known = {name for name in self._meters if modules or store.has_readings(store.batteries[name])}

    @property
    def waiting_for(self) -> dict[str, Notice]:
        """What must happen before each battery's next reading."""
        return {name: meter.waiting_for for name, meter in self._meters.items()}

    def diagnoses(self) -> dict[str, "Diagnosis"]:
        return {name: found for name in self.known if (found := self._meters[name].diagnosis())}

    def measure(self, sample: Sample, now_s: float) -> tuple[str, Reading] | None:
        """The reading that this sample completes, if any, with its battery's name."""
        name = self._cell if sample.module is None else f"{self._cell}-{sample.module}"
        if name not in self._heard:
            self._welcome(name)
        reading = self._meters[name].measure(sample, now_s)
        return None if reading is None else (name, reading)

    def tend(self, now_s: float) -> None:
        for meter in self._meters.values():
            meter.tend(now_s)

    def checkpoint(self) -> None:
        for meter in self._meters.values():
            meter.checkpoint()

    def _welcome(self, name: str) -> None:
        self._heard.add(name)
        self.known.add(name)
        if name not in self._meters:
            self._meters[name] = self._make(name)
        # A lone battery was expected, and modules came.
        if self._cell not in self._heard and self._cell in self._meters:
            del self._meters[self._cell]
            self.known.discard(self._cell)
            self._store.stop_measuring(self._cell)
