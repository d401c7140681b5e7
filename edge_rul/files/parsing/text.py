"""Turns a stream of bytes into rows: finds the encoding and the separator."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import chain, islice, pairwise, takewhile
from typing import Any

from edge_rul.files.parsing.grid import HEAD_ROWS, Batch, EvenBatch, Grid, Row, to_grid, without_blanks
from edge_rul.files.parsing.numbers import is_number
from edge_rul.files.source import Source

MAX_TEXT_BYTES = 20 * 2**30
MAX_LINE_BYTES = 2**20
# Tables of measurements pack by 3 to 30 times. Only padding packs by this much.
MAX_PACKING_RATIO = 200
FREELY_UNPACKED_BYTES = 16 * 2**20
START_BYTES = 2**18
_HEAD_CHARACTERS = 2**20
_CHUNK_CHARACTERS = 2**17
_SAMPLED_CHARACTERS = 4096

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# A code page is known by the words "capacity" and "cycle" in its languages.
_TELLING_WORDS = {
    "gb18030": "容量|循环",
    "cp932": "容量|サイクル",
    "cp950": "容量|循環",
    "cp949": "용량|사이클",
    "cp1251": "(?i)мкость|цикл",
    "cp1250": "(?i)pojemność",
}
_BINARY = re.compile(r"[\x00-\x08\x0e-\x19\x1c-\x1f]")
_SPACES = re.compile(r"(?<!\s)\s++(?![(\[]|\d\d?:\d\d|[AP]M\b)")
_DECIMAL_COMMA = re.compile(r" *\d+,\d+ *\n?")
_QUOTED_LINE = re.compile(r'"((?:[^"]|"")*+)"[,;\t ]*\n?')
_SEPARATORS = ("\t", ";", "|", ",", " ")


def _as_cp1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("edge_rul.cp1252", _as_cp1252)


class _Bounded(io.RawIOBase):
    """Chunks of bytes as a stream, within the limits on size."""

    def __init__(self, chunks: Iterator[bytes], source: Source) -> None:
        self._chunks, self._chunk, self._source = chunks, io.BytesIO(), source
        self._total_bytes = self._line_bytes = 0

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if not (data := self._chunk.read(len(buffer))):
            self._chunk = io.BytesIO(next(self._chunks, b""))
            data = self._chunk.read(len(buffer))
        self._total_bytes += len(data)
        self._line_bytes = 0 if b"\n" in data or b"\r" in data else self._line_bytes + len(data)
        check_size(self._total_bytes, self._source)
        if self._line_bytes > MAX_LINE_BYTES:
            raise self._source.no_capacities("a line is longer than the limit of 1 MiB; give a table, one row per line")
        buffer[: len(data)] = data
        return len(data)


def check_size(size_bytes: int, source: Source) -> None:
    if size_bytes > MAX_TEXT_BYTES:
        raise source.error(f"larger than the limit of {MAX_TEXT_BYTES >> 30} GiB; split it and add `join=True`")


def check_packing(unpacked_bytes: int, packed_bytes: int, source: Source) -> None:
    if unpacked_bytes > max(FREELY_UNPACKED_BYTES, MAX_PACKING_RATIO * packed_bytes):
        raise source.error(
            f"unpacks to more than the limit of {MAX_PACKING_RATIO} times its size, so it is mostly padding; "
            "save its data alone as CSV"
        )


def read_text(start: bytes, rest: Iterator[bytes], source: Source) -> Grid:
    """The rows of a text file whose first bytes are `start`. It may be a pipe, so nothing is read twice."""
    encoding, guessed = (source.choices.encoding, False) if source.choices.encoding else _encoding(start)
    errors = "edge_rul.cp1252" if encoding.startswith("utf-8") and not source.choices.encoding else "replace"
    try:
        text = io.TextIOWrapper(io.BufferedReader(_Bounded(chain([start], rest), source)), encoding, errors)
        beginning = start[:4096].decode(encoding, errors).rstrip("\0")
        if len(_BINARY.findall(beginning)) > 2 + len(beginning) // 20:
            raise source.no_capacities("an unknown binary format; export it as CSV, text or xlsx")
        lines = _first_lines(text, source)
    except (LookupError, UnicodeError) as error:
        raise source.error(f"cannot be read as {encoding!r}; give `encoding` a name such as cp1252 or gbk") from error
    wrapped = _are_quoted_whole(lines[:HEAD_ROWS])
    lines = list(map(_unquoted, lines)) if wrapped else lines
    if lines and (declared := re.fullmatch(r'"?sep=([^\w\n"])"?[,;]*\n', lines[0])):
        separator, lines = declared[1], lines[1:]
    else:
        separator = _separator(lines[:HEAD_ROWS])
    grid = to_grid(_batches(lines, text, separator, source, wrapped=wrapped), source)
    return replace(grid, separator=separator, guessed_encoding=encoding if guessed else None)


def _first_lines(text: io.TextIOWrapper, source: Source) -> list[str]:
    """Those that are not blank."""
    chunks = iter(lambda: Batch(list(zip(text.readlines(_CHUNK_CHARACTERS)))), None)
    lines: list[str] = []
    for batch in without_blanks(takewhile(len, chunks), source):
        lines += batch.column(0)
        if len(lines) >= HEAD_ROWS or (sum(map(len, lines)) > _HEAD_CHARACTERS and len(lines) > 3):
            break
    return lines


def _are_quoted_whole(lines: list[str]) -> bool:
    """Whether each row was saved as a single field, as by a spreadsheet that expected another separator."""
    quoted = [line for line in lines if _QUOTED_LINE.fullmatch(line) and re.search("[,;|\t]", _unquoted(line))]
    return 2 * len(quoted) > len(lines) and not all(map(is_number, map(_unquoted, quoted)))


def _unquoted(line: str) -> str:
    return match[1].replace('""', '"') + "\n" if (match := _QUOTED_LINE.fullmatch(line)) else line


def _encoding(start: bytes) -> tuple[str, bool]:
    """The encoding, and whether it is a guess."""
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, False
    even, odd = start[:400:2].count(0), start[1:400:2].count(0)
    if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le", False
    whole_lines = start[: start.rfind(b"\n") + 1] if len(start) == START_BYTES else start
    as_utf8 = whole_lines.decode(errors="replace")
    if (strays := as_utf8.count("\ufffd")) <= (len(as_utf8) - len(as_utf8.encode("ascii", "ignore"))) / 3:
        return "utf-8", strays > 0
    for encoding, words in _TELLING_WORDS.items():
        if re.search(words, whole_lines.decode(encoding, "replace")):
            return encoding, False
    return "cp1252" if "\ufffd" in whole_lines.decode("gb2312", "replace") else "gb18030", True


def _separator(lines: list[str]) -> str:
    """The separator that sets the most numbers apart; none for a bare column."""
    if all("," not in line or _DECIMAL_COMMA.fullmatch(line) for line in lines):
        wholes = [float(line.partition(",")[0]) for line in lines if "," in line]
        if not all(earlier < later for earlier, later in pairwise(wholes)):
            return ""  # They would be cycle numbers if they rose.
    sample = [line[:_SAMPLED_CHARACTERS] for line in lines[-20:]]
    present = [separator for separator in _SEPARATORS if any(separator in line.strip("\n ") for line in sample)]
    if len(present) == 1 and present != [" "]:
        return present[0]

    def numbers(separator: str) -> int:
        try:
            rows = list(_split(sample, separator, quoted=True, strict=False))
        except csv.Error:
            return 0
        if separator == " ":
            rows = [row for row in rows if all(is_number(value) or not re.search("[,;|]", value) for value in row)]
            if any("\t" in line for line in sample) or 2 * sum(len(row) > 1 for row in rows) < len(rows):
                return 0
        return sum(is_number(value) for row in rows for value in row[:50])

    return max([*(mark for mark in present if mark != " "), "", " "], key=numbers)


def _batches(
    lines: list[str], text: io.TextIOWrapper, separator: str, source: Source, *, wrapped: bool
) -> Iterator[Batch]:
    """The rows of `lines`, and then of the rest of the text."""
    quoted = True
    if '"' in "".join(lines):
        try:
            list(_split(lines, separator, quoted=True))
        except csv.Error:
            quoted = False
    try:
        while lines:
            # A quoted value may run on into further lines.
            rows = islice(_split(chain(lines, text), separator, quoted=quoted), len(lines))
            yield _even(lines, separator) or Batch(list(rows))
            lines = text.readlines(_CHUNK_CHARACTERS)
            lines = list(map(_unquoted, lines)) if wrapped else lines
    except (csv.Error, UnicodeError) as error:
        raise source.error(f"the text is damaged ({error}); look for a stray quotation mark") from error


def _even(lines: list[str], separator: str) -> EvenBatch | None:
    """The quick way, for lines that a program wrote: all alike, with no quotes, padding or blank rows."""
    text = "\n" + "".join(lines)
    if separator in " " or any(mark in text for mark in ('"', "\n\n", "\n ", f"\n{separator}", f"{separator} ")):
        return None
    width = 1 + lines[0].count(separator)
    values = text[1:].replace("\n", f"{separator}\n{separator}").split(separator)[:-1]
    even = len(values) == len(lines) * (width + 1) and values[width :: width + 1].count("\n") == len(lines)
    return EvenBatch(values, width) if even else None


def _split(lines: Iterable[str], separator: str, *, quoted: bool, strict: bool = True) -> Iterator[Row]:
    if not separator:
        return ([line.strip().strip('"')] for line in lines)
    if separator == " ":
        return map(_split_at_spaces, lines)
    if not quoted:
        return (line.rstrip("\n").replace('"', "").split(separator) for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=strict)


def _split_at_spaces(line: str) -> Row:
    line = line.replace('"', "").strip().lstrip("#% ")
    fields = _SPACES.split(line)
    # In an aligned header, single spaces belong to the names.
    return re.split(r"\s{2,}", line) if "  " in line and not any(map(is_number, fields)) else fields
