"""The words for the notices that come from the measurement of capacity."""

from edge_rul.words.wording import Wording

WORDINGS: dict[str, Wording] = {}
