"""Workstation side: fits, evaluates and exports hybrids."""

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
