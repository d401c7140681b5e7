"""Device runtime: estimates remaining useful life from per-cycle capacity."""

from edge_rul.bundle import Model, load
from edge_rul.errors import BundleError, EdgeRulError, ExportError, InputError, ReadingError
from edge_rul.estimate import Estimate, Forecast
from edge_rul.estimator import Estimator
from edge_rul.history import History, Reading
from edge_rul.notice import Notice

__all__ = [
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
]
