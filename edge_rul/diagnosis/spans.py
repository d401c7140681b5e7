"""The stretches of time that have been counted, so that none is counted twice."""

from collections.abc import Iterable

Span = tuple[float, float]

_MOST_SPANS = 64


def joined(spans: Iterable[Span]) -> list[Span]:
    """In order and apart. Where there are too many, the shortest gaps close, and an import can no longer fill them."""
    apart: list[Span] = []
    for start_s, end_s in sorted(spans):
        if apart and start_s <= apart[-1][1]:
            apart[-1] = apart[-1][0], max(end_s, apart[-1][1])
        else:
            apart.append((start_s, end_s))
    while len(apart) > _MOST_SPANS:
        at = min(range(1, len(apart)), key=lambda index: apart[index][0] - apart[index - 1][1])
        apart[at - 1 : at + 1] = [(apart[at - 1][0], apart[at][1])]
    return apart


def share_outside(spans: Iterable[Span], start_s: float, end_s: float) -> float:
    """The share of a stretch of time that none of the spans covers."""
    inside_s = sum(min(end_s, last) - max(start_s, first) for first, last in spans if first < end_s and last > start_s)
    return 1 - inside_s / (end_s - start_s)
