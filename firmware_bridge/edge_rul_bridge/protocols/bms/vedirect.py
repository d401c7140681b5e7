"""The text stream of Victron's battery monitors (BMV-7xx, SmartShunt)."""

import re

from edge_rul_bridge.protocols.base import Decoded, PackState
from edge_rul_bridge.protocols.bms.base import BmsProtocol

CHECKSUM_LABEL = b"\r\nChecksum\t"

_LONGEST_BLOCK = 22 * (2 + 9 + 1 + 33)
_LONGEST_HEX_RECORD = 200
_HEX_DIGITS = frozenset(b"0123456789ABCDEF")
_CAPACITY_REPLY = re.compile(rb"7001000([0-9A-F]{6})")
_FIELD = re.compile(rb"([!-~]{1,9})\t([ -~]{0,33})")
_INTEGER = re.compile(r"-?[0-9]+")
_NUMBERS = {
    "V": ("voltage_v", 1000),
    "I": ("current_a", 1000),
    "SOC": ("soc_percent", 10),
    "CE": ("consumed_ah", 1000),
    "H6": ("lifetime_ah", -1000),
}
_MOST_LABELS = 64


class VeDirect(BmsProtocol[bytes]):
    """Only listens: on older firmware a request pauses the stream."""

    bitrate = 19_200
    listen_only = True

    def __init__(self) -> None:
        super().__init__()
        self._block = bytearray()
        self._hex_record: bytearray | None = None

    def reset(self) -> None:
        super().reset()
        self._block.clear()
        self._hex_record = None

    def feed(self, chunk: bytes) -> Decoded:
        decoded = []
        for byte in chunk:
            if self._hex_record is not None and self._continues_hex_record(self._hex_record, byte):
                continue
            if self._block.endswith(CHECKSUM_LABEL):  # this byte can have any value
                decoded += self._finish_block(byte)
            elif byte == ord(":"):
                self._hex_record = bytearray()
            else:
                self._block.append(byte)
                if len(self._block) > 2 * _LONGEST_BLOCK:
                    self.skipped["byte of noise"] += _LONGEST_BLOCK
                    del self._block[:_LONGEST_BLOCK]
        return decoded

    def _continues_hex_record(self, record: bytearray, byte: int) -> bool:
        """Any other byte than a digit ends a record, since the closing line feed is sometimes damaged."""
        if byte in _HEX_DIGITS and len(record) < _LONGEST_HEX_RECORD:
            record.append(byte)
            return True
        if reply := _CAPACITY_REPLY.fullmatch(record):
            value = bytes.fromhex(reply[1].decode())
            if (0x07 + 0x10 + sum(value)) & 0xFF == 0x55:
                self.details["nominal_ah"] = int.from_bytes(value[:2], "little")
        self._hex_record = None
        return byte not in b"\r:"

    def _finish_block(self, checksum: int) -> Decoded:
        fields = _checked_fields(bytes(self._block), checksum)
        self._block.clear()
        if fields is None:
            return self._skip("bad checksum")
        numbers = {label: int(value) for label, value in fields.items() if _INTEGER.fullmatch(value)}
        for label, (name, divisor) in _NUMBERS.items():
            if label in fields:
                self.details[name] = numbers[label] / divisor if label in numbers else None
        if "H4" in numbers:
            self.details["cycles"] = numbers["H4"]
        if "V" in fields:
            self.details["temperatures_c"] = [numbers["T"]] if "T" in numbers else []
        fields.pop("SER#", None)
        earlier = self.details.get("fields", {})
        self.details["fields"] = earlier | fields if len(earlier) < _MOST_LABELS else fields
        if "PPV" in fields:
            self._warn_once(
                "this is a solar charger, which does not see the loads' current; connect a BMV or SmartShunt"
            )
        return self._sample(numbers["I"] / 1000, numbers["V"] / 1000) if {"I", "V"} <= numbers.keys() else []

    def emulate(self, pack: PackState) -> list[bytes]:
        live = {"V": 1000 * pack.voltage_v, "I": 1000 * pack.current_a, "SOC": 10 * pack.soc_percent}
        live["T"] = pack.temperature_c
        return [_block(PID="0xA389", **{label: round(live[label]) for label in live}), _block(H1=0, H4=pack.cycles)]


def _block(**fields: object) -> bytes:
    text = "".join(f"\r\n{label}\t{value}" for label, value in fields.items()).encode() + CHECKSUM_LABEL
    return text + bytes([-sum(text) & 0xFF])


def _checked_fields(text: bytes, checksum: int) -> dict[str, str] | None:
    """The fields of the block that ends `text`. Noise or the stump of another block may come before it."""
    fields: dict[str, str] = {}
    checked = None
    total = sum(CHECKSUM_LABEL) + checksum
    for line in reversed(text.removesuffix(CHECKSUM_LABEL).split(b"\r\n")[1:]):
        field = _FIELD.fullmatch(line)
        if field is None or (label := field[1].decode()) in fields:
            break
        fields = {label: field[2].decode()} | fields
        total += sum(b"\r\n" + line)
        if total & 0xFF == 0:
            checked = fields
        if label in ("PID", "H1"):  # nothing comes before these in a block
            break
    return checked
