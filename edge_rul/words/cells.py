"""The words for the notices that come from the diagnosis of a pack's cells."""

from edge_rul.words.wording import Wording

WORDINGS: dict[str, Wording] = {}
