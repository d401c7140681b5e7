"""Drives a wire protocol over a link that may come and go."""

import logging
import math
import re
import time
from collections import Counter
from typing import Generic, Literal, NamedTuple, Self

from edge_rul_bridge.links.base import Link, StillOpening
from edge_rul_bridge.links.silence import Silence
from edge_rul_bridge.protocols.base import Chunk, Decoded, WireProtocol
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_bridge.protocols.readings.lines import SETTLE_S
from edge_rul_bridge.protocols.survey import Survey
from edge_rul_bridge.throttle import Throttle

_FIRST_RETRY_S = 0.1
_STEADY_S = 2.0  # a link that was up for this long is tried again at once
_NOT_OPENED = "not opened yet"
_log = logging.getLogger(__name__)


class LinkStatus(NamedTuple):
    """A link is `silent` when it is open but nothing has been decoded for too long. The detail is one sentence."""

    state: Literal["open", "silent", "gone"]
    detail: str


class Connection(Generic[Chunk]):
    """Opens and reopens a link, sends the protocol's requests and decodes what arrives. Close it with `with`.

    Faults of the link are logged, sparingly, and never raised, except a `LinkError` for settings that cannot work.

    Attributes:
        fault: Why the link is down, or None while it is up.
    """

    def __init__(self, link: Link[Chunk], protocol: WireProtocol[Chunk]) -> None:
        self.link: Link[Chunk] = link
        self.protocol: WireProtocol[Chunk] = protocol
        self.fault: str | None = _NOT_OPENED
        self._survey: Survey[Chunk] = Survey(protocol)
        self._expects_samples = isinstance(protocol, BmsProtocol)
        self._silence = Silence(expects_samples=self._expects_samples)
        self._why_silent: str | None = None
        self._retry_s = _FIRST_RETRY_S
        self._retry_at_s = self._opened_at_s = 0.0
        self._fault_logs, self._news_logs, self._diagnoses = Throttle(burst=5), Throttle(burst=5), Throttle()
        self._owes_greeting = True
        self._has_logged_fault = self._has_decoded = False
        self._errors_when_decoded = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.link.close()

    @property
    def skipped(self) -> Counter[str]:
        """How much was thrown away, by reason."""
        of_link = {"malformed adapter message": self.link.malformed, "error frame": self.link.error_frames}
        return self.protocol.skipped + Counter(of_link)

    @property
    def status(self) -> LinkStatus:
        if self.fault is not None:
            return LinkStatus("gone", f"waiting for {self.link.name}: {self.fault}")
        if self._why_silent:
            return LinkStatus("silent", self._why_silent)
        return LinkStatus("open", f"reading {self.link.name}")

    def diagnose(self) -> str:
        """Why nothing is being decoded: what did arrive, and what would help. It takes some time."""
        if self.fault is not None:
            return f"cannot open {self.link.name}: {self.fault}"
        findings = [self._survey.describe()]
        if errors := self.link.error_frames - self._errors_when_decoded:
            findings.append(f"{errors} error frames arrived, so check the bus's bit rate and termination")
        if not any(findings) and self.link.malformed and not self._has_decoded:
            findings.append(f"the adapter sent {self.link.malformed} malformed messages, so check its kind and speed")
        if any(findings):
            return f"nothing usable on {self.link.name}: {'; '.join(filter(None, findings))}"
        return f"nothing decoded on {self.link.name}; {self.link.advice}"

    def receive(self, timeout_s: float) -> Decoded:
        """Wait for input once, for at most about `timeout_s`. The result may be empty sooner than that.

        Raises:
            EOFError: The input has ended.
        """
        items: Decoded = []
        try:
            if self.fault is None or self._retry(timeout_s):
                self._exchange(items, timeout_s)
        except StillOpening as error:
            if self.fault in (None, _NOT_OPENED):  # the cause of the last failure says more
                self.fault = str(error)
        except OSError as error:
            self._lose(error)
        except EOFError:
            items += self.protocol.release(math.inf)
            if not items:
                raise
        return items

    def send(self, chunk: Chunk) -> None:
        """Transmit if the link is up and the protocol allows it. Nothing is queued."""
        if self.fault is not None or self.protocol.listen_only:
            return
        try:
            self.link.send(chunk)
        except OSError as error:
            # Reopening would drop input, and a sleeping board is enough to fill the buffer. An unplug shows on reading.
            _log.debug("cannot send on %s: %s", self.link.name, error)

    def confirm(self) -> None:
        """Call this whenever all that `receive` has returned is stored. It is cheap."""
        if self.fault is None:
            self.link.confirm()

    def _retry(self, timeout_s: float) -> bool:
        wait_s = self._retry_at_s - time.monotonic()
        if wait_s > 0:
            time.sleep(min(wait_s, timeout_s))
            return False
        self._open()
        self.fault = self._why_silent = None
        self._silence.restart(self._opened_at_s)
        return True

    def _open(self) -> None:
        self.link.open(usual_bitrate=self.protocol.bitrate, listen_only=self.protocol.listen_only)
        self._opened_at_s = time.monotonic()
        if self.link.is_live:
            self.protocol.reset()
        else:
            self._owes_greeting = False

    def _exchange(self, items: Decoded, timeout_s: float) -> None:
        """Add to `items` as they are decoded, so that a fault further on loses none."""
        now_s = time.monotonic()
        # Input that is already waiting comes first, or the protocol would take our own delay for silence.
        if (chunk := self.link.receive(0)) is not None:
            items += self._survey.feed(chunk)
        timeout_s = min(timeout_s, self._poll(now_s))
        if chunk is None and (chunk := self.link.receive(timeout_s)) is not None:
            items += self._survey.feed(chunk)
        now_s = time.monotonic()
        items += self.protocol.release(now_s)
        if chunk is not None:
            self._silence.note_traffic(now_s)
        if items:
            self._note_decoded(now_s)
        elif self._silence.is_overdue(now_s):
            self._tend_silence(now_s)

    def _poll(self, now_s: float) -> float:
        """Do what is due, and return the seconds until something else is."""
        requests, due_s = self.protocol.poll(now_s)
        for request in requests:
            self.send(request)
        wait_s = math.inf if due_s is None else max(0.0, due_s - now_s)
        if self._owes_greeting:
            # The link is announced once it has settled, so that whatever is sent after the announcement counts.
            unsettled_s = self._opened_at_s + 1.2 * SETTLE_S - now_s
            if unsettled_s > 0:
                return min(wait_s, unsettled_s)
            _log.info("connected to %s", self.link.name)
            self._owes_greeting = self._has_logged_fault = False
        return wait_s

    def _note_decoded(self, now_s: float) -> None:
        self._silence.note_decoded(now_s)
        self._survey.clear()
        self._has_decoded, self._errors_when_decoded = True, self.link.error_frames
        if self._why_silent and self._expects_samples and self._news_logs.allows(now_s):
            _log.info("reading %s again", self.link.name)
        self._why_silent = None

    def _tend_silence(self, now_s: float) -> None:
        if self._why_silent is None:
            self._diagnoses = Throttle()
        if self._diagnoses.allows(now_s):
            before, self._why_silent = self._why_silent or "", self._explain_silence()
            if _without_counts(before) != _without_counts(self._why_silent) and self._news_logs.allows(now_s):
                _log.log(logging.WARNING if self._expects_samples else logging.INFO, "%s", self._why_silent)
        if self.link.is_live and self._silence.calls_for_reopening(now_s):
            _log.debug("reopening the silent %s", self.link.name)
            self.link.close()
            self._open()

    def _explain_silence(self) -> str:
        if self._expects_samples:
            return self.diagnose()
        pause = f"{self.link.name} has been silent, which is normal between two cycles"
        return pause if self._has_decoded else f"{pause}; if a reading was due: {self.diagnose()}"

    def _lose(self, error: OSError) -> None:
        self.link.close()
        now_s = time.monotonic()
        was_up = self.fault is None
        if was_up and now_s - self._opened_at_s > _STEADY_S:
            self._retry_s = _FIRST_RETRY_S
        self._retry_at_s = now_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, self.link.longest_retry_s)
        before, self.fault = self.fault, error.strerror or str(error)
        if not self._has_logged_fault and self._fault_logs.allows(now_s):
            message = "lost %s: %s; reconnecting" if was_up else "waiting for %s: %s"
            _log.warning(message, self.link.name, self.fault)
            self._owes_greeting = self._has_logged_fault = True
        elif not was_up and self.fault != before and self._news_logs.allows(now_s):
            _log.warning("still waiting for %s: %s", self.link.name, self.fault)
            self._owes_greeting = True


def _without_counts(diagnosis: str) -> str:
    return re.sub(r"[-+]?\d[\d.]*", "", diagnosis)
