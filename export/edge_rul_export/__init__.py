"""Workstation side: fits, evaluates and exports hybrids.

Examples:
    >>> from edge_rul import Estimator
    >>> from edge_rul.files import read_histories
    >>> from edge_rul_export import export, train
    >>> model = export(train(read_histories("examples/simulated_cells"), rated_ah=1.1), "cells.rul")
    >>> 80 < Estimator(model).update(cycle=1, capacity_ah=1.1).rul_cycles < 160
    True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from edge_rul_export.training import Trained, export, train

__all__ = ["Trained", "export", "train"]


def __getattr__(name: str) -> Any:
    # Imported on first use, so that a report does not wait seconds for torch.
    if name in __all__:
        return getattr(import_module("edge_rul_export.training"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
