"""Extrapolates the recent fade of a cell."""

import numpy as np

from edge_rul.fleet.trace import Trace
from edge_rul.history import Floats
from edge_rul.hybrid import Curve, Outlook, Parts


class _Tracker:
    def __init__(self) -> None:
        self._trace = Trace()
        self.absorb = self._trace.absorb

    def _line(self) -> tuple[float, float, float]:
        view = self._trace.view(1.0)
        age = float(view.age_cycles)
        fade = (view.soh[96:144].mean() - view.soh[144:].mean()) / (age / 4)
        return age, float(view.soh[-4:].mean()), max(float(fade), 0.03 / (age + 100))

    def outlook(self, eol_soh: float) -> Outlook:
        age, soh, fade = self._line()
        left = max(soh - eol_soh, 0) / fade
        return Outlook(age + left, age + left / 2, age + 2 * left, warming_up=age < 5)

    def curve(self, eol_soh: float, cycles: Floats) -> Curve:
        age, soh, fade = self._line()
        return Curve(*soh - np.outer([1, 2, 0.5], fade * (cycles - age)))


class FleetHybrid:
    def track(self) -> _Tracker:
        return _Tracker()


def build(parts: Parts) -> FleetHybrid:
    return FleetHybrid()
