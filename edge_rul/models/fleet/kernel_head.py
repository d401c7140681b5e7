"""The LSSVR head: a linear trend, and a pruned kernel expansion around it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from edge_rul.algorithms.arrays import Floats, Parts
from edge_rul.algorithms.lssvr import Lssvr


@dataclass(frozen=True, eq=False)
class KernelHead:
    scales: Floats
    trend: Floats
    lssvr: Lssvr

    @cached_property
    def _expansion(self) -> Callable[[Floats], float]:
        return self.lssvr.row_predictor()

    def __reduce__(self) -> tuple[type[Self], tuple[Floats, Floats, Lssvr]]:
        return type(self), (self.scales, self.trend, self.lssvr)  # the cached closure cannot be pickled

    def predict(self, summary: Floats, level: Floats) -> float:
        """The log ratio for one centred summary and one described level."""
        inputs = np.concatenate([summary, level])
        return self._expansion(inputs * self.scales) + float(inputs.dot(self.trend))

    def store(self, parts: Parts) -> None:
        self.lssvr.store(parts, "lssvr")
        parts.arrays |= {"lssvr.scales": self.scales, "lssvr.trend": self.trend}

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        return cls(parts.arrays["lssvr.scales"], parts.arrays["lssvr.trend"], Lssvr.restore(parts, "lssvr"))
