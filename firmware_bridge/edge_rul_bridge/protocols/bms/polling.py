"""When to ask a BMS for its values, and at which addresses."""

import logging
import math
from collections.abc import Callable, Sequence
from typing import Generic

from edge_rul.errors import SettingError
from edge_rul_bridge.protocols.base import Chunk

_SEARCHED_PER_ROUND = 3  # each costs a timeout, for which the usual address must wait
_ROUNDS_BEFORE_WARNING = 10
_log = logging.getLogger(__name__)


class Polling(Generic[Chunk]):
    """Sends a round of read requests every `interval_s`, each once the last was answered or has timed out.

    An unanswered request is simply asked again in the next round, which is also what wakes a sleeping board.
    """

    def __init__(self, requests: Sequence[Chunk], *, reply_timeout_s: float, pause_s: float) -> None:
        self.requests: Sequence[Chunk] = requests
        self.interval_s = 1.0
        self.pause_s = pause_s
        self._reply_timeout_s = reply_timeout_s
        self.was_answered = False
        self.restart()

    def restart(self) -> None:
        self._unsent: list[Chunk] = []
        self._due_s = self._round_s = -math.inf
        self._awaiting = self._answered = self._is_line_busy = False

    def note_reply(self) -> None:
        self._answered = self.was_answered = True

    def note_talk(self) -> None:
        """A reply is still going on, and a request must not cut into it."""
        self._is_line_busy = True

    def poll(self, now_s: float) -> tuple[list[Chunk], float]:
        if self._awaiting and (self._answered or now_s >= self._due_s):
            self._awaiting = False
            self._due_s = now_s + self.pause_s if self._answered else now_s
            if not self._unsent:
                self._due_s = max(self._due_s, self._round_s + self.interval_s)
        if self._is_line_busy:
            self._is_line_busy, self._due_s = False, max(self._due_s, now_s + self.pause_s)
        if now_s < self._due_s:
            return [], self._due_s
        if not self._unsent:
            self._round_s, self._unsent = now_s, self._next_round()
        self._awaiting, self._answered = True, False
        self._due_s = now_s + self._reply_timeout_s
        return [self._unsent.pop(0)], self._due_s

    def _next_round(self) -> list[Chunk]:
        return list(self.requests)


class BusPolling(Polling[Chunk]):
    """Polls the modules at the `named` addresses. If none is named, it polls the `usual` address, and searches the
    other `possible` ones until some module answers.

    Args:
        requests_to: The requests for an address. The last one alone must bring a sample.
    """

    def __init__(
        self,
        requests_to: Callable[[int], list[Chunk]],
        named: Sequence[int],
        *,
        usual: int,
        possible: Sequence[int],
        reply_timeout_s: float,
        pause_s: float,
    ) -> None:
        self.addresses = checked_addresses(named, possible) or [usual]
        self._requests_to = requests_to
        self._to_search = [] if named else [address for address in possible if address != usual]
        self._unnumbered = self.addresses[0] if len(self.addresses) == 1 else None
        self._heard: set[int] = set()
        self._rounds = 0
        requests = [request for address in self.addresses for request in requests_to(address)]
        super().__init__(requests, reply_timeout_s=reply_timeout_s, pause_s=pause_s)

    def follows(self, address: int) -> bool:
        """Take note of a reply from this address, and say whether its module is one to follow."""
        if address in self._to_search:
            _log.info("found a module at address %d; if there are others, give --address for each", address)
            self.addresses.append(address)
        if address not in self.addresses:
            return False
        if self._to_search:
            self._to_search, self._unsent = [], [request for request in self._unsent if request in self.requests]
        self._heard.add(address)
        self.note_reply()
        return True

    def module(self, address: int) -> str | None:
        """A module that the search found is numbered, so that it never passes for one asleep at the usual address."""
        return None if address == self._unnumbered else str(address)

    def _next_round(self) -> list[Chunk]:
        requests = []
        for address in self.addresses:
            is_absent = bool(self._heard) and address not in self._heard
            requests += self._requests_to(address)[-1 if is_absent else 0 :]
            if is_absent and self._rounds == _ROUNDS_BEFORE_WARNING and self._unnumbered is None:
                _log.warning("the module at address %d has not answered, though others do; check --address", address)
        if self._rounds:
            searched = self._to_search[:_SEARCHED_PER_ROUND]
            self._to_search = self._to_search[_SEARCHED_PER_ROUND:] + searched
            requests += [self._requests_to(address)[-1] for address in searched]
        self._rounds += 1
        return requests


def checked_addresses(named: Sequence[int], possible: Sequence[int]) -> list[int]:
    for address in named:
        if address not in possible:
            raise SettingError(
                f"--address is {address}; this protocol has addresses {min(possible)} to {max(possible)}"
            )
    return list(dict.fromkeys(named))


def other_address(address: int) -> str:
    return f"a module at address {address} sent values; add --address {address} to follow it"
