"""The LSSVR head: a linear trend, and a pruned kernel expansion around it."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from edge_rul.history import Floats
from edge_rul.hybrid import Parts
from edge_rul.lssvr import Lssvr


def kernel_inputs(summary: Floats, levels: Floats) -> Floats:
    """One row (rows x levels, features) per level, from centred summaries and described levels."""
    joined = np.concatenate([summary[:, None].repeat(levels.shape[1], axis=1), levels], axis=-1)
    return joined.reshape(-1, joined.shape[-1])


@dataclass(frozen=True, eq=False)
class KernelHead:
    scales: Floats
    trend: Floats
    lssvr: Lssvr

    def predict(self, inputs: Floats) -> Floats:
        """The reach for each row of `kernel_inputs`."""
        return self.lssvr.predict(inputs * self.scales) + inputs @ self.trend

    def store(self, parts: Parts) -> None:
        self.lssvr.store(parts, "lssvr")
        parts.arrays |= {"lssvr.scales": self.scales, "lssvr.trend": self.trend}

    @classmethod
    def restore(cls, parts: Parts) -> Self:
        return cls(parts.arrays["lssvr.scales"], parts.arrays["lssvr.trend"], Lssvr.restore(parts, "lssvr"))
