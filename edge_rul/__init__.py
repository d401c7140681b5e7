"""Estimates a battery's health and remaining useful life, from its samples or from its capacities.

Examples:
    >>> from edge_rul import Estimate, Estimator, load
    >>> estimator = Estimator(load(), rated_ah=2.0, rated_cycles=800)  # load("cells.rul") for a model of your own
    >>> for cycle, capacity_ah in (1, 2.0), (100, 1.95), (200, 1.91), (300, 1.86):
    ...     estimate = estimator.update(cycle, capacity_ah)
    >>> estimate.rul_low < estimate.rul_cycles < estimate.rul_high
    True
    >>> bool(estimator.forecast().capacity_ah[-1] < estimator.eol_ah)
    True
    >>> Estimate.from_dict(estimate.to_dict()) == estimate
    True
"""

from typing import TYPE_CHECKING, Any

from edge_rul.battery import Battery
from edge_rul.bundle import Model, load
from edge_rul.errors import BundleError, EdgeRulError, ExportError, InputError, ReadingError
from edge_rul.estimate import Estimate, Forecast
from edge_rul.estimator import Estimator
from edge_rul.history import History, Reading
from edge_rul.notice import Notice

if TYPE_CHECKING:
    from edge_rul.prediction import predict

__version__ = "1.2.0"
__all__ = [
    "Battery",
    "BundleError",
    "EdgeRulError",
    "Estimate",
    "Estimator",
    "ExportError",
    "Forecast",
    "History",
    "InputError",
    "Model",
    "Notice",
    "Reading",
    "ReadingError",
    "load",
    "predict",
]


def __getattr__(name: str) -> Any:
    """`predict` brings the file readers with it, which a monitor has no use for."""
    if name != "predict":
        raise AttributeError(f"module 'edge_rul' has no attribute {name!r}")
    from edge_rul.prediction import predict

    return predict


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
