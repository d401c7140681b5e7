"""Gathers values that arrive apart into rounds, each of which belongs to one moment."""

from collections.abc import Iterator, Sequence

from edge_rul_bridge.links.mqtt.payloads import Message, Source, masked
from edge_rul_bridge.protocols.base import WireProtocol

_ROUND_S = 0.5  # the values of one update are published within this of one another

Values = dict[str, float]


class Topics(WireProtocol[Message]):
    """Holds the newest value of each source, and gathers them in rounds.

    A round ends when every essential value has come, when one comes a second time, or after `_ROUND_S`. So a new
    current is not paired with the voltage from before it, if a new voltage is on its way.

    Attributes:
        unheard: The essential topics on which nothing has arrived.
        other_topics: Topics that the broker does carry, which the link notes while some are unheard.
    """

    bitrate = 0
    listen_only = True

    def __init__(self, sources: Sequence[Source], essential: Sequence[str]) -> None:
        super().__init__()
        self.sources, self._essential = sources, set(essential)
        self.unheard = {source.topic for source in sources if source.role in essential}
        self.other_topics: set[str] = set()
        self._values: Values = {}
        self._before_reconnect: Values = {}
        self._round: set[str] = set()
        self._round_ends_at_s: float | None = None
        self._complaints: dict[str, str] = {}
        self._has_news = False

    def reset(self) -> None:
        """A change may have been missed, so each value must come again or be confirmed by a retained message."""
        super().reset()
        self._before_reconnect |= self._values
        self._values, self._round = {}, set()

    def _rounds(self, message: Message) -> Iterator[Values]:
        self.unheard.discard(message.topic)
        numbers = self._numbers(message)
        if message.retained:
            for role, number in numbers.items():
                if number is not None and self._trusts_retained(role, number):
                    self._values.setdefault(role, number)
                self._complaints[role] = f"{masked(message.topic)} has only a retained message, which may be old"
            return
        if self._round & numbers.keys():
            yield from self._end_round()
        for role, number in numbers.items():
            self._before_reconnect.pop(role, None)
            if number is None:
                self._complaints[role] = f"{masked(message.topic)} says that the {role} is unavailable"
                self._lose(role)
            else:
                self._values[role], self._has_news = number, True
                self._round |= {role} & self._essential
        if self._is_round_whole():
            yield from self._end_round()

    def _trusts_retained(self, role: str, number: float) -> bool:
        return number == self._before_reconnect.get(role)

    def _is_round_whole(self) -> bool:
        return self._round == self._essential

    def takes(self, topic: str) -> bool:
        return any(source.topic == topic for source in self.sources)

    def _numbers(self, message: Message) -> dict[str, float | None]:
        numbers = {}
        for source in self.sources:
            if source.topic == message.topic:
                try:
                    numbers[source.role] = source.number(message.payload)
                except ValueError as error:
                    self.skipped["payload without a number"] += 1
                    self._complaints[source.role] = str(error)
        return numbers

    def _lose(self, role: str) -> None:
        self._values.pop(role, None)
        self._round.discard(role)

    def _overdue_round(self, now_s: float) -> Iterator[Values]:
        if self._round and self._round_ends_at_s is None:
            self._round_ends_at_s = now_s + _ROUND_S
        if self._round_ends_at_s is not None and now_s >= self._round_ends_at_s:
            yield from self._end_round()

    def _end_round(self) -> Iterator[Values]:
        has_begun, self._round, self._round_ends_at_s = bool(self._round), set(), None
        if has_begun and self._essential <= self._values.keys():
            yield dict(self._values)

    def shortfall(self) -> str | None:
        """Which essential values are missing, and what arrived in their place."""
        missing = [source for source in self.sources if source.role in self._essential - self._values.keys()]
        return "; ".join(dict.fromkeys(self._complaints.get(s.role) or self._absence(s.topic) for s in missing)) or None

    def _absence(self, topic: str) -> str:
        from difflib import get_close_matches

        absence = f"nothing new came on {masked(topic)}"
        similar = get_close_matches(topic, self.other_topics, n=4, cutoff=0) if topic in self.unheard else []
        return f"{absence}, but the broker has {', '.join(ascii(masked(s)) for s in similar)}" if similar else absence
