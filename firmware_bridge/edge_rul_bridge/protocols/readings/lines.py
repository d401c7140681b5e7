"""One reading per line of text: `[cell,]cycle,capacity_ah[,time][,name=value...][*CRC]`."""

import codecs
import csv
import re
from binascii import crc_hqx

from edge_rul.estimate import Estimate
from edge_rul_bridge.protocols.base import CapacityReport, Decoded, PackState, WireProtocol
from edge_rul_bridge.protocols.readings.line_fields import Table, report_from

SETTLE_S = 0.25
"""A wire that is silent for this long is between two lines."""

LONGEST_LINE_BYTES = 1024

_ABANDONED_S = 10.0
_LINE_END = re.compile(rb"[\r\n]")
_CHECKSUM = re.compile(rb"\*[0-9A-Fa-f]{4}")
_REPLY_FIELDS = 8


def with_checksum(text: str) -> bytes:
    """A whole line: the text, `*`, its CRC-16/CCITT-FALSE in hexadecimal, and a newline."""
    body = text.encode()
    return b"%s*%04X\n" % (body, crc_hqx(body, 0xFFFF))


class Lines(WireProtocol[bytes]):
    """Decodes lines, and never takes the tail of one for a reading.

    After `reset` the first bytes may be such a tail. They count only if they carry a checksum, or if the wire was
    silent before them, which `poll` notices. Without a `reset` the input is taken to be a file from its beginning.
    """

    bitrate = 115_200

    def __init__(self, *, require_checksum: bool = False, reply: bool = False) -> None:
        super().__init__()
        self.require_checksum, self.replies = require_checksum, reply
        self._partial = b""
        self._doubt: str | None = None
        self._is_wire = False
        self._table: Table | None = None
        self._silent_since_s: float | None = None

    def reset(self) -> None:
        if self._partial:
            self.skipped["partial line"] += 1
        self._partial, self._doubt, self._is_wire, self._silent_since_s = b"", "partial line", True, None

    def feed(self, chunk: bytes) -> Decoded:
        if chunk:
            self._silent_since_s = None
        *endings, rest = _LINE_END.split(chunk)
        reports: Decoded = []
        for ending in endings:
            self._extend(ending)
            if report := self._decode(self._partial.strip(), self._doubt):
                reports.append(report)
            self._partial, self._doubt = b"", None
        self._extend(rest)
        return reports

    def poll(self, now_s: float) -> tuple[list[bytes], float | None]:
        """Sends nothing. Silence ends noise and abandoned lines, so that they do not spoil the next reading."""
        if not self._is_wire or not (self._partial or self._doubt):
            return [], None
        if self._silent_since_s is None:
            self._silent_since_s = now_s
        may_continue = self._partial and self._doubt != "overlong line" and _is_text(self._partial)
        due_s = self._silent_since_s + (_ABANDONED_S if may_continue else SETTLE_S)
        if now_s < due_s:
            return [], due_s
        if self._partial:
            self.skipped[self._doubt or "partial line"] += 1
        self._partial, self._doubt = b"", None
        return [], None

    def reply(self, report: CapacityReport, estimate: Estimate) -> bytes:
        """`RUL,cell,cycle,rul_cycles,rul_low,rul_high,soh,status*CRC`, with the cell and cycle as they were sent."""
        values = report.cell, report.counter, estimate.rul_cycles, estimate.rul_low, estimate.rul_high, estimate.soh
        fields = ["" if value is None else str(value).replace(",", " ") for value in values]
        return with_checksum(",".join(["RUL", *fields, estimate.status]))

    def emulate(self, pack: PackState) -> list[bytes]:
        return [with_checksum(f"{pack.cycles},{pack.capacity_ah:.7g}")] * pack.has_just_emptied

    def _extend(self, more: bytes) -> None:
        if len(self._partial) + len(more) > LONGEST_LINE_BYTES:
            self._doubt = "overlong line"
        self._partial = (self._partial + more)[-LONGEST_LINE_BYTES:]

    def _decode(self, line: bytes, doubt: str | None) -> CapacityReport | None:
        if not line and doubt != "overlong line":
            return None
        if _CHECKSUM.fullmatch(line[-5:]):
            # The checksum also shows where the line begins, if noise came before it.
            body, checksum = line[:-5], int(line[-4:], 16)
            starts = [at for at in range(len(body)) if crc_hqx(body[at:], 0xFFFF) == checksum]
            if starts:
                # In a long run of noise, some earlier start may fit the checksum by chance.
                start = next((at for at in starts if _is_text(body[at:])), starts[-1])
                if start:
                    self.skipped[doubt or "garbage"] += 1
                return self._parse(body[start:], is_checked=True)
            doubt = doubt or "bad checksum"
        if doubt:
            self.skipped[doubt] += 1
            return None
        return self._parse(line, is_checked=False)

    def _parse(self, line: bytes, *, is_checked: bool) -> CapacityReport | None:
        try:
            text = line.decode().removeprefix("\ufeff")
            fields = [field.strip(" \t") for field in next(csv.reader([text], skipinitialspace=True), [])]
            if "capacity_ah" in fields[1:] or {"capacity_ah", "cycle"} <= set(fields):
                # A header on a wire would be missed by a monitor that starts later, so it is not relied on.
                self._table = Table(fields) if "cycle" in fields and not self._is_wire else None
                return None
            if len(fields) == _REPLY_FIELDS and fields[0] == "RUL" and "=" not in fields[-1]:
                return None  # the echo of a reply
            report = self._table.report_from(fields) if self._table else report_from(fields)
        except (ValueError, csv.Error):
            self._skip("garbage", "no line has the form [cell,]cycle,capacity_ah[,time][,name=value...]")
            return None
        if self.require_checksum and not is_checked:
            self._skip("no checksum", "the lines carry no checksum; add it, or drop --require-checksum")
            return None
        return report


def _is_text(start_of_line: bytes) -> bool:
    try:
        return codecs.getincrementaldecoder("utf-8")().decode(start_of_line).expandtabs().isprintable()
    except UnicodeDecodeError:
        return False
