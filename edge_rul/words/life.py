"""The words for the notices that come from the model of health and life."""

from edge_rul.words.wording import Wording

WORDINGS: dict[str, Wording] = {}
