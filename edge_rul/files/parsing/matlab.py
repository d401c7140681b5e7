"""A small, bounded reader of MAT files of version 5: structures, cells, text and real numbers."""

import math
import struct
import zlib
from collections.abc import Iterator
from typing import Any

import numpy as np

from edge_rul.errors import InputError
from edge_rul.files.source import Source

MAX_BYTES = 100 * 2**20
MAX_ELEMENTS = 500_000
_MAX_DEPTH = 16

_MATRIX, _COMPRESSED = 14, 15
_CELL, _STRUCT, _CHAR = 1, 2, 4
_NUMERIC = range(6, 16)
_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_TYPES |= {16: "u1", 17: "u2", 18: "u4"}


class TooLargeError(ValueError):
    """The file unpacks to more than the limits allow."""


def read_mat(start: bytes, rest: Iterator[bytes], source: Source) -> dict[str, Any]:
    """The variables of a file whose first bytes are `start`."""
    data = bytearray(start)
    try:
        for chunk in rest:
            data += chunk
            if len(data) > MAX_BYTES:
                raise TooLargeError
        return read_variables(data)
    except TooLargeError as error:
        raise source.error(
            f"unpacks past the limit of {MAX_BYTES >> 20} MiB or {MAX_ELEMENTS:,} elements; save the capacities as CSV"
        ) from error
    except InputError:
        raise
    except ValueError as error:
        raise source.error("a damaged or incomplete MAT file; copy or download it again") from error


def read_variables(data: bytes | bytearray) -> dict[str, Any]:
    """Variables by name, with every array flat.

    A structure array is a list of dicts, a cell array a list, text a str, and numbers an array of their real
    parts. Anything else is None.

    Raises:
        ValueError: The data are damaged or too large.
    """
    try:
        byte_order = {b"IM": "<", b"MI": ">"}[bytes(data[126:128])]
        return dict(_Reader(byte_order, len(data)).variables(memoryview(data)[128:]))
    except (LookupError, OverflowError, TypeError, struct.error, zlib.error) as error:
        raise ValueError("damaged") from error


class _Reader:
    def __init__(self, byte_order: str, size_bytes: int) -> None:
        self._order, self._endian = byte_order, "le" if byte_order == "<" else "be"
        self._bytes_left, self._elements_left = MAX_BYTES - size_bytes, MAX_ELEMENTS

    def variables(self, data: memoryview) -> Iterator[tuple[str, Any]]:
        for kind, body in self._elements(data):
            if kind == _COMPRESSED:
                unpacked = zlib.decompressobj().decompress(body, max(self._bytes_left, 0) + 1)
                self._bytes_left -= len(unpacked)
                if self._bytes_left < 0:
                    raise TooLargeError
                ((kind, body),) = self._elements(memoryview(unpacked))
            if kind == _MATRIX:
                yield self._array(body, 0)

    def _elements(self, data: memoryview) -> Iterator[tuple[int, memoryview]]:
        place = 0
        while place < len(data):
            self._elements_left -= 1
            if self._elements_left < 0:
                raise TooLargeError
            kind, size = struct.unpack_from(f"{self._order}II", data, place)
            if kind >> 16:  # Up to four bytes are packed into the tag itself.
                yield kind & 0xFFFF, data[place + 4 : place + 4 + min(kind >> 16, 4)]
                place += 8
            elif place + 8 + size > len(data):
                raise ValueError("cut short")
            else:
                yield kind, data[place + 8 : place + 8 + size]
                place += 8 + size + (0 if kind == _COMPRESSED else -size % 8)

    def _numbers(self, kind: int, body: memoryview) -> Any:
        return np.frombuffer(body, self._order + _TYPES[kind])

    def _array(self, data: memoryview, depth: int) -> tuple[str, Any]:
        if not data or depth > _MAX_DEPTH:
            return "", None
        flags, shape, (_, label), *parts = self._elements(data)
        name, kind = _text(label), int(self._numbers(*flags)[0]) & 0xFF
        if kind in _NUMERIC:
            return name, self._numbers(*parts[0])
        if kind == _CHAR:
            codes = self._numbers(*parts[0])
            encoding = "utf-8" if codes.itemsize == 1 else f"utf-{8 * codes.itemsize}-{self._endian}"
            return name, codes.tobytes().decode(encoding, "replace")
        if kind == _CELL:
            return name, [self._array(body, depth + 1)[1] for _, body in parts]
        if kind != _STRUCT:
            return name, None
        name_length, (_, names), *members = parts
        length = int(self._numbers(*name_length)[0])
        fields = [
            _text(names[start : start + length])
            for start in range(0, min(len(names), length * len(members)), length or 1)
        ]
        if len(members) != len(fields) * math.prod(self._numbers(*shape)[:32].tolist()):
            raise ValueError("damaged")
        values = [self._array(body, depth + 1)[1] for _, body in members]
        starts = range(0, len(values), len(fields) or 1)
        return name, [dict(zip(fields, values[start : start + len(fields)], strict=True)) for start in starts]


def _text(data: memoryview) -> str:
    return bytes(data).partition(b"\0")[0].decode("latin-1")
