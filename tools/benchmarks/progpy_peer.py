"""An update beside progpy's, on one core: pip install progpy; python tools/benchmarks/progpy_peer.py

Both follow one simulated battery, read monthly, with the general model's curves and as many samples. progpy gets its
vectorised particle filter, and a Monte Carlo predictor that steps a whole year at a time.
It exits 1 if a limit is missed.
"""

# mypy: disable-error-code="import-untyped, import-not-found"
import os
import sys
import time
from collections.abc import Callable
from datetime import datetime, timedelta
from typing import Any

os.environ |= {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}

import numpy as np
from progpy import PrognosticsModel
from progpy.predictors import MonteCarlo
from progpy.state_estimators import ParticleFilter
from progpy.uncertain_data import UnweightedSamples

from edge_rul import Estimator, load
from edge_rul.bundle import general_bank
from edge_rul.models.ageing.curves import LOSS_AT_80, LOSS_AT_90
from edge_rul.models.ageing.posterior import AMPLITUDES
from edge_rul.models.contract import YEAR_DAYS

_CYCLES_PER_YEAR, _MONTHS, _NOISE_SOH, _HORIZON_YEARS = 240, 48, 0.01, 50
_LEAST_RATIO, _MOST_MS = 20, 10


class Curves(PrognosticsModel):  # type: ignore[misc]
    """The state is an age, and the curve that the battery follows."""

    inputs, states, outputs, events = (), ("years", "a", "p", "b", "z"), ("soh",), ("end",)
    is_vectorized = True

    def next_state(self, x: Any, u: Any, dt: float) -> Any:
        return self.StateContainer({name: x[name] for name in self.states} | {"years": x["years"] + dt})

    def output(self, x: Any) -> Any:
        return self.OutputContainer({"soh": np.exp(-_loss(x))})

    def event_state(self, x: Any) -> dict[str, float]:
        return {"end": 1 - _loss(x) / LOSS_AT_80}


def _loss(x: Any) -> Any:
    return x["a"] * x["years"] ** x["p"] + x["b"] * (_CYCLES_PER_YEAR * x["years"]) ** x["z"]


def _particles(random: np.random.Generator) -> list[dict[str, float]]:
    shapes, lives = general_bank()
    p, z = (np.repeat(each, AMPLITUDES) for each in (shapes.time_power, shapes.cycle_power))
    years, cycles = (median * random.lognormal(0, spread, len(p)) for median, spread in lives[:2])
    columns = np.zeros(len(p)), LOSS_AT_90 / years**p, p, LOSS_AT_80 / cycles**z, z
    return [dict(zip(Curves.states, row, strict=True)) for row in zip(*columns, strict=True)]


def _milliseconds(call: Callable[..., Any], *arguments: Any, **settings: Any) -> tuple[float, Any]:
    began = time.process_time()
    result = call(*arguments, **settings)
    return 1e3 * (time.process_time() - began), result


def main() -> int:
    random, model = np.random.default_rng(0), Curves(process_noise=0)
    particles = _particles(random)
    peer = ParticleFilter(model, UnweightedSamples(particles), measurement_noise={"soh": _NOISE_SOH}, dt=1)
    estimator, ours_ms, filter_ms = Estimator(load(), rated_ah=1), [], []
    for years in np.arange(1, _MONTHS + 1) / 12:
        soh, day = (
            1 - 0.035 * years**0.75 + random.normal(0, _NOISE_SOH),
            datetime(2020, 1, 1) + timedelta(years * YEAR_DAYS),
        )
        took_ms, estimate = _milliseconds(estimator.update, round(_CYCLES_PER_YEAR * years), soh, day)
        ours_ms.append(took_ms)
        filter_ms.append(_milliseconds(peer.estimate, years, {}, {"soh": soh})[0])
    predict_ms, prediction = _milliseconds(MonteCarlo(model).predict, peer.x, dt=1, horizon=_HORIZON_YEARS)
    peer_years = np.median([each or _HORIZON_YEARS for each in prediction.time_of_event.key("end")])
    ours, theirs = np.median(ours_ms), np.median(filter_ms) + predict_ms
    print(f"{len(particles)} samples; the battery has {(0.2 / 0.035) ** (1 / 0.75) - _MONTHS / 12:.1f} years left")
    print(f"edge-rul {ours:9.1f} ms an update, and says {estimate.rul_days / YEAR_DAYS:.1f} years")
    print(f"progpy   {theirs:9.1f} ms, of which {np.median(filter_ms):.1f} filter, and says {peer_years:.1f} years")
    print(f"ratio    {theirs / ours:9.0f}")
    return int(theirs < _LEAST_RATIO * ours or ours > _MOST_MS)


if __name__ == "__main__":
    sys.exit(main())
