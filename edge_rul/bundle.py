"""The `.rul` bundle: a zip of a JSON manifest, ONNX graphs and plain arrays."""

import io
import json
import math
import os
import sys
import zipfile
import zlib
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module
from numbers import Real
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Parts
from edge_rul.arguments import as_number, is_blank
from edge_rul.errors import BundleError, InputError
from edge_rul.models.ageing.curves import Bank
from edge_rul.models.contract import Hybrid
from edge_rul.models.screen import ScreenModel

FORMAT_VERSION = 3
DEFAULT_EOL_SOH = 0.8
GENERAL_MODEL = Path(__file__).with_name("general.rul")
FAMILIES = {"fleet": "edge_rul.models.fleet.tracker", "recursive": "edge_rul.models.recursive.tracker"}
"""The module whose `build(parts)` makes each family's hybrid. It is imported only when a bundle needs it."""

_MANIFEST = "manifest.json"
_MOST_UNPACKED_BYTES = 256 * 2**20
_SMALL_UNPACKED_BYTES = 16 * 2**20
_MOST_COMPRESSION = 10  # of a bundle that unpacks to more than that; fitted numbers barely compress
_MOST_MANIFEST_BYTES = 4 * 2**20
_MOST_MANIFEST_VALUES = 200_000  # a value of 3 bytes takes 70 once parsed; the general model has a few hundred

# hashlib would load OpenSSL: 4 MB that a monitor needs for nothing else.
try:
    _sha256 = import_module("_sha2" if sys.version_info >= (3, 12) else "_sha256").sha256
except ImportError:
    _sha256 = import_module("hashlib").sha256


@dataclass(frozen=True, eq=False)
class Model:
    """A loaded bundle. Any number of estimators may share it.

    Attributes:
        method: The name of the method that fitted it.
        rated_ah: Rated capacity of the cells it was trained on; None for a model of many cell types.
        eol_ah: Their end-of-life capacity; None likewise.
        manifest: The bundle's whole description, including `trained_on` and the held-out scores under `summary`.
        signals: The names of the signals that it reads beside capacity.
    """

    method: str
    rated_ah: float | None
    eol_ah: float | None
    manifest: dict[str, Any] = field(repr=False)
    _hybrid: Hybrid = field(repr=False)
    _screen: ScreenModel = field(repr=False)
    signals: tuple[str, ...] = ()
    _bank: Bank | None = field(default=None, repr=False)

    def ratings(self, rated_ah: float | None = None, eol_ah: float | None = None) -> tuple[float, float]:
        """Fill in the rated and end-of-life capacities. The default threshold keeps the model's share of rated."""
        if is_blank(rated_ah):
            rated_ah = self.rated_ah
        if rated_ah is None:
            raise InputError("this model serves cells of any size, so it needs the rated capacity; give `rated_ah`")
        if is_blank(eol_ah) and isinstance(rated_ah, Real) and self.rated_ah and self.eol_ah:
            eol_ah = self.eol_ah * (rated_ah / self.rated_ah)
        return checked_ratings(rated_ah, eol_ah)


def checked_ratings(rated_ah: float, eol_ah: float | None) -> tuple[float, float]:
    """The two capacities, with the default threshold filled in, or an `InputError` if they make no sense."""
    if not (isinstance(rated_ah, Real) and 0 < rated_ah < math.inf):
        raise InputError(f"the rated capacity is {rated_ah} Ah; give a finite number above 0")
    if (eol_ah := as_number(eol_ah, "eol_ah")) is None:
        eol_ah = DEFAULT_EOL_SOH * rated_ah
    if not 0 < eol_ah < rated_ah:
        raise InputError(
            f"the end-of-life capacity is {eol_ah:g} Ah; give it in Ah, above 0 and below the rated {rated_ah:g} Ah"
        )
    return float(rated_ah), eol_ah


def load(path: str | os.PathLike[str] | None = None) -> Model:
    """Open a bundle, or the general model if no path is given.

    Raises:
        BundleError: The file is missing, not a bundle, truncated, damaged or of a newer format.
    """
    path = GENERAL_MODEL if path is None else Path(path)
    try:
        with path.open("rb") as file:
            content = file.read(4)
            if b"PK\x03\x04".startswith(content):
                content += file.read(_MOST_UNPACKED_BYTES)
    except OSError as error:
        raise BundleError(f"cannot read the model {path}: {error.strerror}; check the path") from error
    return unpack(content, str(path))


@cache
def general_bank() -> Bank:
    """The general model's ageing curves, by which a model that has none judges uncertain readings."""
    with zipfile.ZipFile(GENERAL_MODEL) as archive:
        return Bank.restore(_read_members(archive, str(GENERAL_MODEL), 0)[1])


def pack(description: dict[str, Any], parts: Parts) -> bytes:
    """Serialise a bundle. Equal input gives equal bytes."""
    members = {f"{name}.onnx": graph for name, graph in parts.graphs.items()}
    for name, array in parts.arrays.items():
        np.save(buffer := io.BytesIO(), array, allow_pickle=False)
        members[f"{name}.npy"] = buffer.getvalue()
    digests = {name: _sha256(content).hexdigest() for name, content in members.items()}
    manifest = {"format_version": FORMAT_VERSION, **description, "settings": parts.settings, "sha256": digests}
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in {_MANIFEST: json.dumps(manifest, indent=1, allow_nan=False).encode(), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return packed.getvalue()


def unpack(content: bytes, name: str) -> Model:
    """Check and open a bundle's bytes. Errors call it `name`."""
    if not b"PK\x03\x04".startswith(content[:4]):
        raise BundleError(f"{name} is not a model bundle; give a .rul file that 'edge-rul train' wrote")
    if content.rfind(b"PK\x05\x06") not in range(len(content) - 21):  # a zip closes with this 22-byte record
        raise BundleError(f"{name} is truncated: it ends after {len(content)} bytes; copy or export it again")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            manifest, parts = _read_members(archive, name, len(content))
        if manifest["family"] not in FAMILIES:
            raise BundleError(f"{name} holds a newer kind of model, {manifest['family']!r}; upgrade edge-rul")
        hybrid = import_module(FAMILIES[manifest["family"]]).build(parts)
        if signals := tuple(parts.settings.get("signals", {}).get("names", ())):
            hybrid = import_module("edge_rul.models.signals.tracker").SignalHybrid(hybrid, parts)
        screen = ScreenModel.restore(parts)
        bank = Bank.restore(parts) if "ageing" in parts.settings else None
        ratings = manifest["rated_ah"], manifest["eol_ah"]
        return Model(manifest["method"], *ratings, manifest, hybrid, screen, signals, bank)
    except (
        zipfile.BadZipFile,
        zlib.error,
        ArithmeticError,
        AttributeError,
        EOFError,
        LookupError,
        MemoryError,
        OSError,
        RuntimeError,
        SyntaxError,
        TokenError,
        TypeError,
        ValueError,
    ) as error:
        raise BundleError(f"{name} is damaged ({error}); copy or export it again") from error


def _read_members(archive: zipfile.ZipFile, name: str, packed_bytes: int) -> tuple[dict[str, Any], Parts]:
    most_bytes = min(max(_SMALL_UNPACKED_BYTES, _MOST_COMPRESSION * packed_bytes), _MOST_UNPACKED_BYTES)
    if sum(member.file_size for member in archive.infolist()) > most_bytes:
        raise ValueError(f"it unpacks to more than {most_bytes >> 20} MB")
    if _MANIFEST not in archive.namelist():
        raise BundleError(f"{name} is damaged or not a model bundle: it has no manifest; copy or export it again")
    text = _read_member(archive, _MANIFEST)
    if len(text) > _MOST_MANIFEST_BYTES or sum(map(text.count, (b",", b"[", b"{"))) > _MOST_MANIFEST_VALUES:
        raise ValueError(f"its manifest is over {_MOST_MANIFEST_BYTES >> 20} MB or {_MOST_MANIFEST_VALUES:,} values")
    manifest = json.loads(text)
    if manifest["format_version"] > FORMAT_VERSION:
        raise BundleError(
            f"{name} has the newer bundle format {manifest['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}; upgrade edge-rul"
        )
    parts = Parts(manifest["settings"])
    for member, digest in dict(manifest["sha256"]).items():
        content = _read_member(archive, member)
        if _sha256(content).hexdigest() != digest:
            raise ValueError(f"{member!r} does not match its checksum")
        stem, _, suffix = member.rpartition(".")
        if suffix == "onnx":
            parts.graphs[stem] = content
        else:
            parts.arrays[stem] = _read_array(content, member)
    return manifest, parts


def _read_member(archive: zipfile.ZipFile, member: str) -> bytes:
    """Unpack no more than the size that the zip declares. `zipfile` can only stop early for these two methods."""
    declared = archive.getinfo(member)
    if declared.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise ValueError(f"{member!r} is compressed with another method than deflate")
    with archive.open(declared) as file:
        return file.read(declared.file_size + 1)


def _read_array(content: bytes, member: str) -> Any:
    """NumPy allocates the shape that a header claims before it reads, so the claim is checked first."""
    file, npy = io.BytesIO(content), np.lib.format
    read_header = npy.read_array_header_1_0 if npy.read_magic(file) == (1, 0) else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    claimed_bytes = math.prod(max(length, 1) for length in shape) * max(dtype.itemsize, 1)
    if claimed_bytes > (len(content) if all(shape) else _SMALL_UNPACKED_BYTES):
        raise ValueError(f"{member!r} claims the shape {shape}, and holds only {len(content)} bytes")
    return np.load(io.BytesIO(content), allow_pickle=False)
