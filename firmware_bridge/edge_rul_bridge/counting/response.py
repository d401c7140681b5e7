"""What the voltage's response to the current tells: how far a load makes it sag, and whether the sign is right."""

from collections import deque

from edge_rul_bridge.protocols.base import Sample

WRONG_SIGN = "the current's sign looks reversed (charging must be positive); add --invert-current, or remove it"

_REMEMBERED_STEPS = 16
_MOST_DOUBT = 6


class Steps:
    """Finds steps in the current. It looks one sample further each way, as the voltage may be read out of step."""

    def __init__(self, *, smallest_a: float) -> None:
        self._smallest_a = smallest_a
        self._recent: deque[Sample] = deque(maxlen=4)

    def clear(self) -> None:
        self._recent.clear()

    def add(self, sample: Sample) -> tuple[Sample, Sample] | None:
        """The samples before and after a step that this sample confirms."""
        self._recent.append(sample)
        if len(self._recent) < 4:
            return None
        before, last, first, after = self._recent
        step_a, lasting_a = first.current_a - last.current_a, after.current_a - before.current_a
        is_step = min(abs(step_a), abs(lasting_a)) >= self._smallest_a and step_a * lasting_a > 0
        return (before, after) if is_step else None


class Resistance:
    """The pack's resistance, by least squares over the latest loads to be switched on. It is 0 until one is."""

    def __init__(self) -> None:
        self.ohms = 0.0
        self._steps: deque[tuple[float, float]] = deque(maxlen=_REMEMBERED_STEPS)

    def add(self, before: Sample, after: Sample, *, from_full: bool) -> None:
        step_a, step_v = after.current_a - before.current_a, after.voltage_v - before.voltage_v
        if step_a >= 0 or after.current_a >= 0:
            return
        weight = 0.02 if from_full else 1.0  # a full pack's voltage collapses by more than its sag
        self._steps.append((weight * step_a * step_v, weight * step_a**2))
        products, squares = map(sum, zip(*self._steps, strict=True))
        self.ohms = max(0.0, products / squares)


class SignCheck:
    """Weighs the evidence on the current's sign: steps, the BMS's own word, and the trend of its state of charge."""

    def __init__(self) -> None:
        self._doubt = 0
        self._soc_percent: float | None = None

    @property
    def is_right(self) -> bool | None:
        """None until the evidence is clear."""
        return None if abs(self._doubt) < _MOST_DOUBT / 2 else self._doubt < 0

    def add(self, sample: Sample, step: tuple[Sample, Sample] | None) -> None:
        if step is not None:
            before, after = step
            self._vote((after.current_a - before.current_a) * (after.voltage_v - before.voltage_v), weight=2)
        if sample.charging is not None:
            self._vote(sample.current_a if sample.charging else -sample.current_a)
        if sample.soc_percent is not None and self._soc_percent is not None:
            self._vote(sample.current_a * (sample.soc_percent - self._soc_percent))
        self._soc_percent = sample.soc_percent

    def _vote(self, agreement: float, *, weight: int = 1) -> None:
        if agreement:
            doubt = self._doubt + (weight if agreement < 0 else -weight)
            self._doubt = max(-_MOST_DOUBT, min(_MOST_DOUBT, doubt))
