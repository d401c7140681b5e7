"""Holds readings by voltage against what the BMS claims. Its claims change a reading's doubts, and never its figure."""

import math
from dataclasses import dataclass, field

from edge_rul.capacity.sources.claims import BMS_SD, Claim
from edge_rul.capacity.sources.source import Capacity
from edge_rul.notice import Notice, Value
from edge_rul.samples.tally import Tally

CURVE_RATIOS = 0.75, 2.2
"""The least and the most that an oxide cell reads off the typical curve, against its true capacity."""

_CURVE_SD = 0.2  # the usual error of such a figure
_DEVIATIONS = 2.0
_MISSED_FADE = 0.05  # a BMS's figure wanders by less than this


@dataclass(slots=True)
class Comparison:
    """The capacity by each source.

    Attributes:
        curve: By the chemistry's typical curve alone, with no help from the rating.
    """

    soc: Claim = field(default_factory=lambda: Claim("soc"))
    bms: Claim = field(default_factory=lambda: Claim("bms"))
    curve: Claim = field(default_factory=lambda: Claim("soc"))
    _own: Claim = field(default_factory=lambda: Claim("soc"))

    def judge(self, capacity: Capacity, tally: Tally) -> Capacity:
        """A count from full to low is a direct measurement, so a disagreement is named but does not widen it."""
        own, notice = self._own, None
        own.add(capacity.capacity_ah, tally)
        curve_ah = 0.0 if capacity.is_whole else self.curve.latest_ah
        if curve_ah and not CURVE_RATIOS[0] ** 2 < curve_ah / tally.rated_ah < CURVE_RATIOS[1]:
            capacity = _widened(capacity, curve_ah)
            notice = Notice("unusual_curve", {"curve_ah": _round(curve_ah)})
        for claim in (each for each in (self.soc, self.bms) if each.count):
            is_setting, claimed_ah = claim.may_be_setting(tally), claim.latest_ah
            fields: dict[str, Value] = {"other": claim.source, "other_ah": _round(claimed_ah)}
            fields |= {"other_first_ah": _round(claim.first_ah), "may_be_setting": is_setting}
            own_sd = math.hypot(capacity.scale_sd, capacity.noise_sd / math.sqrt(own.count), BMS_SD)
            if curve_ah and _differs(curve_ah, claimed_ah, _CURVE_SD) and not (is_setting and curve_ah < claimed_ah):
                capacity = _widened(capacity, claimed_ah)
                notice = Notice("sources_disagree", fields | {"voltage_ah": _round(curve_ah), "is_rough": True})
            elif _differs(own.latest_ah, claimed_ah, own_sd):
                notice = Notice("sources_disagree", fields | {"voltage_ah": _round(own.latest_ah)})
                if not (capacity.is_whole or (is_setting and claimed_ah > own.latest_ah)):  # as a setting would be
                    capacity = _widened(capacity, claimed_ah)
            fade, claimed_fade = 1 - own.latest_ah / own.first_ah, 1 - claimed_ah / claim.first_ah
            if not capacity.is_whole and claimed_fade > _MISSED_FADE + 2 * max(fade, 0.0):
                capacity = capacity._replace(fade_sd=max(capacity.fade_sd, 1.0))
                notice = Notice("fade_missed", fields)
                break
        return capacity._replace(notices=(notice,) if notice else ())


def _differs(one_ah: float, other_ah: float, sd: float) -> bool:
    return abs(math.log(one_ah / other_ah)) > _DEVIATIONS * sd


def _widened(capacity: Capacity, other_ah: float) -> Capacity:
    """So that a 90% interval holds the other figure."""
    apart = math.log(other_ah / capacity.capacity_ah)
    return capacity._replace(scale_sd=math.hypot(capacity.scale_sd, apart / 1.5))


def _round(capacity_ah: float) -> float:
    return float(f"{capacity_ah:.3g}")
