"""Puts notices into words."""

from collections.abc import Iterable
from typing import NamedTuple, get_args

from edge_rul.notice import Notice
from edge_rul.words import capacity, cells, life, monitor
from edge_rul.words.wording import Urgency, Wording

WORDINGS = cells.WORDINGS | capacity.WORDINGS | life.WORDINGS | monitor.WORDINGS


class Advice(NamedTuple):
    """A notice in words. See `Wording` for the parts."""

    urgency: Urgency
    label: str
    finding: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.finding}; {self.remedy}" if self.remedy else self.finding


def word(notice: Notice) -> Advice:
    """A code that a later release stored is shown as it is."""
    name = notice.code.replace("_", " ")
    urgency, *parts = WORDINGS.get(notice.code) or Wording("know", lambda _: name, lambda _: name)
    texts = (part.format_map(notice.fields) if isinstance(part, str) else part(notice.fields) for part in parts)
    return Advice(urgency, *texts)


def most_useful_first(notices: Iterable[Notice]) -> list[Advice]:
    return sorted(map(word, notices), key=lambda advice: get_args(Urgency).index(advice.urgency))
