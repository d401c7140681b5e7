"""Recognises a file by its first bytes, and unpacks it."""

import io
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from edge_rul.files.parsing.frame import as_csv
from edge_rul.files.parsing.grid import Grid
from edge_rul.files.parsing.text import START_BYTES, check_packing, check_size, read_text
from edge_rul.files.source import Source

Grids = Iterable[tuple[Source, Grid]]
Content = Grids | dict[str, Any]
"""A text file's one grid, a workbook's sheets, or a MAT file's variables."""

_REFUSED = {
    rb"\x80[\x02-\x05]|\(dp\d+\n|\(lp\d+\n|c(numpy|pandas|copy_reg|__builtin__|posix|os)[\w.]*\n\w+\n[(p]": (
        "a Python pickle, never opened because it can run code; load it yourself if you trust it, and save CSV"
    ),
    rb"\x93NUMPY": "a NumPy file, which may hold a pickle; save the capacities as CSV with numpy.savetxt",
    rb"MATLAB 7\.3": "a MAT file of version 7.3; save it again with -v7, or save the capacities as CSV",
    rb"\x89HDF": "an HDF5 file; save the capacities as CSV",
    rb"PAR1": "a Parquet file; save it as CSV",
    rb"\xd0\xcf\x11\xe0": "an old or password-protected Office file; save it as plain xlsx or CSV",
    rb"BIO-LOGIC MODULAR": "a BioLogic .mpr file; export it from EC-Lab as text (.mpt)",
    rb"NEWARE": "a Neware .nda file; export it from BTSDA as CSV or xlsx",
    rb"....Standard (Jet|ACE) DB": "a database, such as Arbin's .res; export it as xlsx or CSV",
    rb"%PDF|\x89PNG|\xff\xd8\xff": "a document or a picture; give the data as CSV, text or xlsx",
    rb"version https://git-lfs": "only a Git LFS pointer; fetch the file itself with git lfs pull",
    rb"(\xef\xbb\xbf)?\s*(<[?!a-zA-Z]{2}|\[?\s*\{\s*\")": "HTML, XML or JSON; save the data as CSV or xlsx",
}


@contextmanager
def opened(source: Source) -> Iterator[Content]:
    if source.frame is not None:
        chunks = as_csv(source.frame)
        yield [(source, read_text(next(chunks, b""), chunks, source))]
        return
    try:
        with source.path.open("rb") as stream:
            check_size(os.fstat(stream.fileno()).st_size, source)
            start = stream.read(START_BYTES)
            if start.startswith(b"\x1f\x8b"):
                chunks = _unpacked(_rewound(stream, source), source)
                yield _content(next(chunks, b""), chunks, source)
            elif start.startswith(b"PK\x03\x04"):
                from edge_rul.files.parsing.workbook import read_sheets

                yield read_sheets(_rewound(stream, source), source)
            else:
                yield _content(start, iter(lambda: stream.read(START_BYTES), b""), source)
    except OSError as error:
        raise source.unreadable(error) from error


def _content(start: bytes, rest: Iterator[bytes], source: Source) -> Content:
    if start.startswith(b"MATLAB 5.0"):
        from edge_rul.files.parsing.matlab import read_mat

        return read_mat(start, rest, source)
    for mark, advice in _REFUSED.items():
        if re.match(mark, start[:200], re.DOTALL):
            raise source.no_capacities(advice)
    return [(source, read_text(start, rest, source))]


def _unpacked(packed: io.BufferedIOBase, source: Source) -> Iterator[bytes]:
    """A gzip stream's content, for as long as it grows in proportion to the stream."""
    import gzip
    import zlib

    content = gzip.GzipFile(fileobj=packed)
    try:
        while chunk := content.read(START_BYTES):
            check_packing(content.tell(), packed.tell(), source)
            yield chunk
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise source.error("a damaged or incomplete gzip file; copy or download it again") from error


def _rewound(stream: io.BufferedIOBase, source: Source) -> io.BufferedIOBase:
    if not stream.seekable():
        raise source.error("a packed file cannot be read from a pipe; give its path")
    stream.seek(0)
    return stream
