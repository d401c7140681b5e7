"""What the voltage's response to the current tells: how far a load makes it sag, and if the current is credible."""

from dataclasses import dataclass, field
from typing import Any

from edge_rul.notice import Notice
from edge_rul.samples.sample import Sample

WRONG_SIGN = Notice("sign_reversed")

STEP_C = 0.05  # a smaller change of current, as a share of the rating, is lost in the noise of the voltage

_KEPT_PER_STEP = 15 / 16  # resistance changes with temperature and charge, so about sixteen steps are remembered
_FROM_FULL_WEIGHT = 0.02  # a full pack's voltage collapses by more than its sag
_MOST_RISE = 5.0  # a step that claims this many times the known resistance has a glitch in it
_CLEAN_SHARE = 0.1
_COARSE_S = 45.0
_LEAST_RESPONSE = 0.001  # of the voltage
_STEP_LEAD, _CLAIM_LEAD = 2, 3
_SOC_STRETCH_PERCENT = 10.0
_SOC_JUMP_PERCENT = 3.0
_LEAST_COUNTED_SHARE = 0.2


@dataclass(slots=True)
class Step:
    """A change of current. A clean one has a steady current on both sides, unlike a charger's taper."""

    before_a: float
    before_v: float
    change_a: float
    change_v: float
    is_clean: bool


@dataclass(slots=True, kw_only=True)
class Steps:
    """Finds steps in the current. It looks one sample further each way, as the voltage may be read out of step."""

    smallest_a: float
    every_s: float = 0.5
    _waited_s: float = 0.0
    _recent: list[tuple[float, float]] = field(default_factory=list)

    def clear(self) -> None:
        self._recent.clear()

    def add(self, sample: Sample, elapsed_s: float) -> Step | None:
        """The step that this sample confirms. Samples are thinned to one `every_s`, or a fast bus would show none."""
        self._waited_s += elapsed_s
        if self._waited_s < self.every_s:
            return None
        self._waited_s = 0.0
        recent = self._recent
        recent.append((sample.current_a, sample.voltage_v))
        if len(recent) == 1:  # a log may begin with the last sample before the load comes on
            recent.append(recent[0])
        if len(recent) < 4:
            return None
        before_a, before_v = recent.pop(0)
        step_a, lasting_a = recent[1][0] - recent[0][0], sample.current_a - before_a
        if abs(step_a) < self.smallest_a or abs(lasting_a) < self.smallest_a or step_a * lasting_a < 0:
            return None
        is_clean = abs(lasting_a / step_a - 1) < _CLEAN_SHARE
        if elapsed_s > _COARSE_S:
            return _coarse_step([(before_a, before_v), *recent], is_clean=is_clean)
        return Step(before_a, before_v, lasting_a, sample.voltage_v - before_v, is_clean)


def _coarse_step(samples: list[tuple[float, float]], *, is_clean: bool) -> Step | None:
    """Between samples minutes apart, the charge itself moves the voltage, at the rate seen on each side of the step."""
    (before_a, before_v), (last_a, last_v), (first_a, first_v), (after_a, after_v) = samples
    step_a = abs(first_a - last_a)
    if step_a < max(abs(first_a), abs(last_a)) / 2 or abs(last_a - before_a) + abs(after_a - first_a) > step_a / 3:
        return None
    drift_ohms = ((last_v - before_v) * last_a + (after_v - first_v) * first_a) / (last_a**2 + first_a**2)
    drift_v = drift_ohms * (last_a + first_a) / 2
    return Step(last_a, last_v, first_a - last_a, first_v - last_v - drift_v, is_clean)


@dataclass(slots=True)
class Resistance:
    """The pack's resistance, by least squares over the latest loads to be switched on. It is 0 until one is."""

    ohms: float = 0.0
    _products: float = 0.0
    _squares: float = 0.0

    def add(self, step: Step, *, from_full: bool, from_middle: bool = False) -> None:
        """A load that comes on counts, and so does a charger that starts from rest with a steady current."""
        is_load = step.change_a < 0 and step.before_a + step.change_a < 0
        if not (is_load or (step.is_clean and abs(step.before_a) < _CLEAN_SHARE * step.change_a and from_middle)):
            return
        ohms = step.change_v / step.change_a
        if self.ohms and abs(ohms) > _MOST_RISE * self.ohms:
            ohms = _MOST_RISE * self.ohms if ohms > 0 else 0.0
        weight = (_FROM_FULL_WEIGHT if from_full else 1.0) * step.change_a**2
        self._products = _KEPT_PER_STEP * self._products + weight * ohms
        self._squares = _KEPT_PER_STEP * self._squares + weight
        self.ohms = max(0.0, self._products / self._squares)


def sign_vote(change_a: Any, change_v: Any, voltage_v: Any) -> Any:
    """For steps in the current, or arrays of them: positive if charging is, negative if not, and 0 if it is unclear."""
    return change_a * change_v * (abs(change_v) > _LEAST_RESPONSE * voltage_v)


@dataclass(slots=True)
class _Votes:
    """The balance of recent evidence, which is clear once one side leads by `lead`."""

    lead: int
    verdict: bool | None = None
    _balance: int = 0

    def add(self, agreement: float) -> None:
        if agreement and abs(balance := self._balance + (1 if agreement > 0 else -1)) <= 2 * self.lead:
            self._balance = balance
            self.verdict = None if abs(balance) < self.lead else balance > 0


@dataclass(slots=True)
class SignCheck:
    """Judges the current's sign by the voltage's steps, or until there are some, by what the BMS claims.

    Steps come first because a shunt that is wired backwards agrees with its own state of charge.
    """

    _steps: _Votes = field(default_factory=lambda: _Votes(_STEP_LEAD))
    _claims: _Votes = field(default_factory=lambda: _Votes(_CLAIM_LEAD))
    _soc_percent: float | None = None

    @property
    def is_right(self) -> bool | None:
        """None until the evidence is clear."""
        return self._claims.verdict if self._steps.verdict is None else self._steps.verdict

    @property
    def is_refuted(self) -> bool:
        """Whether the voltage itself says that the sign is wrong."""
        return self._steps.verdict is False

    def add(self, sample: Sample, step: Step | None) -> None:
        if step is not None and step.is_clean:
            self._steps.add(sign_vote(step.change_a, step.change_v, sample.voltage_v))
        if sample.charging is not None:
            self._claims.add(sample.current_a if sample.charging else -sample.current_a)
        if sample.soc_percent != self._soc_percent:
            if sample.soc_percent is not None and self._soc_percent is not None:
                self._claims.add(sample.current_a * (sample.soc_percent - self._soc_percent))
            self._soc_percent = sample.soc_percent


@dataclass(slots=True)
class ScaleCheck:
    """Notices a state of charge that moves far faster than the counted charge, as with a wrong unit or clock."""

    _claimed_percent: float = 0.0
    _counted_from_percent: float = 0.0

    def is_far_off(self, change_percent: float, counted_percent: float) -> bool:
        """Take a change in the state of charge, and all the charge counted so far, in either direction."""
        if abs(change_percent) < _SOC_JUMP_PERCENT:
            self._claimed_percent += change_percent
        if abs(self._claimed_percent) < _SOC_STRETCH_PERCENT:
            return False
        share = (counted_percent - self._counted_from_percent) / abs(self._claimed_percent)
        self._claimed_percent, self._counted_from_percent = 0.0, counted_percent
        return share < _LEAST_COUNTED_SHARE
