"""From a pack's samples to capacity readings and an age. Nothing here reads a clock, so logs and links agree."""

from edge_rul.capacity.chemistry import CHEMISTRIES
from edge_rul.capacity.counter import CoulombCounter
from edge_rul.capacity.settings import CounterSettings

__all__ = ["CHEMISTRIES", "CoulombCounter", "CounterSettings"]
