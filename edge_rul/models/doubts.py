"""The flags and notices that an estimator adds to those of its readings."""

from edge_rul.models.contract import NINETY_PERCENT_DEVIATIONS, TEST, Basis
from edge_rul.models.follower import OVERRATED_SOH
from edge_rul.models.health import Health
from edge_rul.models.screen import Verdict
from edge_rul.notice import Notice

RESTART_FLAG_READINGS = 10  # long enough for an owner who looks now and then to see the flag
# For how many readings the notice of an event stands. A wrong row is still named at the end of most files.
NOTICE_READINGS = {"wrong_cycle": 1000, "wrong_clock": 50, "pack_changed": 50, "capacity_stepped": 50}
NOTABLE_SOH = 0.04  # a smaller step or doubt needs no notice
AGED_OVERRATED_SOH = 1.1  # a new battery may hold more than this, but not after a year's use
RESCALED_SHARE = 0.005  # a smaller correction is noise
MEASURED_DOUBTS = (
    "shallow_cycles",
    "fade_hidden",
    "fade_missed",
    "sources_disagree",
    "unusual_curve",
    "may_be_setting",
)


class Events:
    """The newest event of each kind.

    Attributes:
        readings: How many there have been.
    """

    def __init__(self) -> None:
        self.readings = 0
        self._newest: dict[str, tuple[int, Notice]] = {}

    def note(self, code: str, **fields: float | str) -> None:
        self._newest[code] = self.readings, Notice(code, fields)

    def withdraw(self, code: str) -> None:
        self._newest.pop(code, None)

    def note_any_step(self, verdict: Verdict) -> None:
        if verdict.step_from_soh is not None:
            before, after = round(verdict.step_from_soh, 3), round(verdict.trusted[-1].soh, 3)
            if verdict.restarted:
                self.note("pack_changed", from_soh=before, to_soh=after)
            elif not verdict.replaces_past and abs(after - before) > NOTABLE_SOH:
                self.note("capacity_stepped", from_soh=before, to_soh=after)

    @property
    def has_restarted(self) -> bool:
        return (
            "pack_changed" in self._newest and self.readings - self._newest["pack_changed"][0] < RESTART_FLAG_READINGS
        )

    def standing(self, health: Health | None, years: float) -> list[Notice]:
        """A pack that is larger than its rating is named for as long as that overstates its health."""
        notices = {
            code: each for code, (at, each) in self._newest.items() if self.readings - at < NOTICE_READINGS[code]
        }
        if health and health.soh[0] > (OVERRATED_SOH if years < 1 else AGED_OVERRATED_SOH):
            if changed := self._newest.get("pack_changed"):
                notices["pack_changed"] = Notice("pack_enlarged", changed[1].fields)
            else:
                notices["above_rating"] = Notice("above_rating", {"soh": round(float(health.soh[0]), 3)})
        return list(notices.values())


def is_rescaled(health: Health, basis: Basis) -> bool:
    """Whether this calibration's readings are corrected to agree with those of another source or other settings."""
    return len(health.scales.keys() - {TEST}) > 1 and abs(health.scales.get(basis, 1) - 1) > RESCALED_SHARE


def doubts_of_scale(health: Health, of_reading: tuple[Notice, ...]) -> list[Notice]:
    """A measurement that doubts its own scale knows best what would settle it, so nothing is added to that."""
    doubt_soh = NINETY_PERCENT_DEVIATIONS * health.scale_doubt * float(health.soh[0])
    if doubt_soh < NOTABLE_SOH or any(each.code in MEASURED_DOUBTS for each in of_reading):
        return []
    code = "calibrations_disagree" if health.disagreement > health.scale_doubt / 2 else "wide_scale"
    return [Notice(code, {"doubt_soh": round(doubt_soh, 3)})]
