"""Makes samples or readings of values that arrive apart, and often only when they change."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import suppress

from edge_rul.history import Reading
from edge_rul_bridge.links.mqtt.cells import CellTopics
from edge_rul_bridge.links.mqtt.payloads import Message, Source, masked
from edge_rul_bridge.links.mqtt.rounds import Topics, Values
from edge_rul_bridge.protocols.base import CapacityReport, Decoded
from edge_rul_bridge.protocols.bms.base import BmsProtocol

_REPEAT_S = 1.0
_REMEMBERED_MESSAGES = 64
_MOST_QUEUED_COUNTS = 1000  # as many messages as Mosquitto keeps for an absent client


class SampleTopics(Topics, BmsProtocol[Message]):
    """Repeats the held values every second, because a publisher that says nothing means that nothing has changed.

    That ends after `hold_s` without a message, or when the publisher says that it is unavailable. The next sample then
    comes after a gap.
    """

    def __init__(self, sources: Sequence[Source], *, availability: Source | None, hold_s: float) -> None:
        super().__init__([source for source in sources if source.role != "cells"], essential=("current", "voltage"))
        self._cells = next((CellTopics(source) for source in sources if source.role == "cells"), None)
        self._availability, self._hold_s = availability, hold_s
        self._heard_at_s = self._sampled_at_s = -math.inf
        self._has_sampled = self._is_hurried = False

    def reset(self) -> None:
        super().reset()
        if self._cells:
            self._cells.forget()

    def takes(self, topic: str) -> bool:
        is_watched = self._availability and self._availability.topic == topic
        return super().takes(topic) or bool(is_watched or (self._cells and self._cells.fits(topic)))

    def _is_round_whole(self) -> bool:
        """A round waits for the cells, so that they are paired with the current that they were measured under."""
        return super()._is_round_whole() and (not self._cells or (self._cells.has_news and not self._cells.is_wildcard))

    def hurry(self) -> None:
        """A recording's samples are counted, not timed, so each round gives one and time gives none."""
        self._is_hurried = True

    def feed(self, chunk: Message) -> Decoded:
        if absence := self._publishers_absence(chunk):
            for role in (source.role for source in self.sources):
                self._complaints[role] = absence
                self._lose(role)
            if self._cells:
                self._cells.forget()
            return []
        # A message that opens the next round brings that round's cells.
        samples = [sample for values in self._rounds(chunk) for sample in self._sample_of(values)]
        if self._cells:
            try:
                self._cells.feed(chunk)
            except ValueError as error:
                self.skipped["payload without the cells"] += 1
                self._warn_once(str(error), about="cells")
            if self._is_round_whole():
                samples += [sample for values in self._end_round() for sample in self._sample_of(values)]
        return samples

    def _publishers_absence(self, message: Message) -> str | None:
        """A message that cannot be read may be the will, unless its topic also carries values."""
        if self._availability is None or self._availability.topic != message.topic:
            return None
        try:
            is_gone = self._availability.says_gone(message.payload)
        except ValueError as error:
            self._warn_once(str(error), about="availability")
            return None if super().takes(message.topic) else str(error)
        return f"{masked(message.topic)} says that the publisher is offline" if is_gone else None

    def release(self, now_s: float) -> Decoded:
        if self._is_hurried:
            return []
        if self._has_news:
            self._heard_at_s = now_s
        samples = [sample for values in self._overdue_round(now_s) for sample in self._sample_of(values)]
        is_held = not self._round and self._essential <= self._values.keys()
        if now_s - self._heard_at_s > self._hold_s:
            self._owes_gap = self._heard_at_s > -math.inf
        elif is_held and not self._has_sampled and now_s - self._sampled_at_s >= _REPEAT_S:
            samples += self._sample_of(self._values)
        if self._has_sampled:
            self._sampled_at_s = now_s
        self._has_news = self._has_sampled = False
        return samples

    def shortfall(self) -> str | None:
        return super().shortfall() or (
            f"no value has come for {self._hold_s:g} s; if they are sent only on change, "
            "add --availability-topic or a longer --max-gap-s"
        )

    def _lose(self, role: str) -> None:
        super()._lose(role)
        self._before_reconnect.pop(role, None)
        self._owes_gap |= role in self._essential

    def _sample_of(self, values: Values) -> Decoded:
        temperatures_c = [values["temperature"]] if "temperature" in values else []
        self.details = {"soc_percent": values.get("soc"), "temperatures_c": temperatures_c}
        self._has_sampled = True
        if self._cells:
            self._note_cells(self._cells.take())
        return self._sample(values["current"], values["voltage"])


class CapacityTopics(Topics):
    """Gives a reading for each new cycle count. Without one, the monitor takes each new capacity for a new cycle."""

    def __init__(self, sources: Sequence[Source]) -> None:
        super().__init__(sources, essential=[source.role for source in sources])
        self._seen: deque[int] = deque(maxlen=_REMEMBERED_MESSAGES)
        self._openings = 0
        self._early_counts: deque[float] = deque(maxlen=_MOST_QUEUED_COUNTS)
        self._newest: tuple[int | None, float | None] | None = None

    @property
    def is_holding_back(self) -> bool:
        return bool(self._round or self._early_counts)

    def reset(self) -> None:
        super().reset()
        self._early_counts.clear()
        self._openings += 1

    def feed(self, chunk: Message) -> Decoded:
        if (fingerprint := hash(chunk[:2])) not in self._seen:
            self._seen.append(fingerprint)
            # A retained message that was not there before we were cut off is a reading that we missed.
            chunk = chunk._replace(retained=chunk.retained and self._openings <= 1)
        rounds = list(self._rounds(chunk))
        if self._early_counts and "capacity" in self._values:
            if chunk.retained:
                rounds = [self._values | {"cycle": count} for count in self._early_counts]
            elif lost := sum(count != self._values.get("cycle") for count in self._early_counts):
                self.skipped["cycle count without a capacity"] += lost
            self._early_counts.clear()
        return [report for values in rounds for report in self._report(values)]

    def _trusts_retained(self, role: str, number: float) -> bool:
        """Where a count makes each reading, the retained capacity is the one that holds, however old it is."""
        return (role == "capacity" and "cycle" in self._essential) or super()._trusts_retained(role, number)

    def _end_round(self) -> Iterator[Values]:
        """A broker sends the counts that it has queued before the capacity that it has retained."""
        if "cycle" in self._round and "capacity" not in self._values:
            self._early_counts.append(self._values["cycle"])
        yield from super()._end_round()

    def release(self, now_s: float) -> Decoded:
        return [report for values in self._overdue_round(now_s) for report in self._report(values)]

    def _numbers(self, message: Message) -> dict[str, float | None]:
        numbers = super()._numbers(message)
        if "capacity" in numbers and "cycle" not in self._essential and b"{" in message.payload:
            with suppress(ValueError):
                numbers["cycle"] = self.sources[0].cycle_beside(message.payload)
        return numbers

    def _report(self, values: Values) -> Decoded:
        cycle = round(values["cycle"]) if "cycle" in values else None
        if not 0 <= (cycle or 0) < 2**32:
            return self._skip("impossible cycle count")
        before, self._newest = self._newest, (cycle, values["capacity"] if cycle is None else None)
        if before == self._newest:
            return []
        return [CapacityReport(None, Reading(cycle or 0, values["capacity"]), has_cycle=cycle is not None)]
