import hashlib
import io
import json
import tracemalloc
import zipfile

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul import BundleError, Estimator, load
from edge_rul.algorithms.arrays import Parts
from edge_rul.bundle import GENERAL_MODEL, unpack

CONTENT = GENERAL_MODEL.read_bytes()


def rewritten(members=(), **manifest):
    with zipfile.ZipFile(io.BytesIO(CONTENT)) as archive:
        contents = {name: archive.read(name) for name in archive.namelist()}
    contents["manifest.json"] = json.dumps(json.loads(contents["manifest.json"]) | manifest)
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in (contents | dict(members)).items():
            if content is not None:
                archive.writestr(name, content)
    return packed.getvalue()


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "is truncated"),
        (CONTENT[:5000], "is truncated"),
        (CONTENT[:-1], "is truncated"),
        (CONTENT[:9000] + b"\0" * 8 + CONTENT[9008:], "is damaged"),
        (rewritten({"lstm.onnx": b"swapped"}), "does not match its checksum"),
        (rewritten({"lstm.onnx": None}), "is damaged"),
        (rewritten({"manifest.json": "[]"}), "is damaged"),
        (rewritten({"manifest.json": None}), "no manifest"),
        (rewritten(settings={}), "is damaged"),
        (rewritten(format_version=4), "newer bundle format 4"),
        (rewritten(family="transformer"), "newer kind of model"),
        (b"cycle,capacity_ah\n1,2.0\n", "not a model bundle"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_bundle_is_refused_in_one_line_that_says_why(tmp_path, content, cause):
    (path := tmp_path / "model.rul").write_bytes(content)
    with pytest.raises(BundleError, match=cause) as refusal:
        load(path)
    assert "model.rul" in str(refusal.value)
    assert "\n" not in str(refusal.value)


def test_a_missing_bundle_is_named(tmp_path):
    with pytest.raises(BundleError, match=r"nowhere\.rul: No such file"):
        load(tmp_path / "nowhere.rul")


def test_a_pickled_array_is_never_loaded():
    np.save(pickled := io.BytesIO(), np.array([Parts()]))
    digests = {"frame.step_centre.npy": hashlib.sha256(pickled.getvalue()).hexdigest()}
    with pytest.raises(BundleError, match="pickle"):
        unpack(rewritten({"frame.step_centre.npy": pickled.getvalue()}, sha256=digests), "model")


def with_manifest(text, method=zipfile.ZIP_DEFLATED, declared_bytes=None):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", method) as archive:
        archive.writestr("manifest.json", text)
        archive.filelist[0].file_size = declared_bytes or len(text)
    return packed.getvalue()


def with_array_header(shape, descr="<f8"):
    np.lib.format.write_array_header_1_0(file := io.BytesIO(), {"descr": descr, "fortran_order": False, "shape": shape})
    return rewritten({"a.npy": file.getvalue()}, sha256={"a.npy": hashlib.sha256(file.getvalue()).hexdigest()})


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: with_manifest(b" " * 30_000_000, declared_bytes=100), "Bad CRC"),
        (lambda: with_manifest(b" " * 30_000_000, zipfile.ZIP_BZIP2, 100), "another method"),
        (lambda: with_manifest(b" " * 30_000_000), "unpacks to more"),
        (lambda: with_manifest(b"[" + b"[]," * 1_000_000 + b"[]]"), "200,000 values"),
        (lambda: with_array_header((10**8,)), "claims the shape"),
        (lambda: with_array_header((10**12, 0)), "claims the shape"),
        (lambda: with_array_header((10**12,), "|V0"), "claims the shape"),
    ],
    ids=["understated", "understated bzip2", "blank", "empty lists", "huge array", "huge empty array", "empty items"],
)
def test_a_small_bundle_cannot_exhaust_memory(make, cause):
    content = make()
    tracemalloc.start()
    try:
        with pytest.raises(BundleError, match=cause):
            unpack(content, "model")
        assert tracemalloc.get_traced_memory()[1] < 10_000_000
    finally:
        tracemalloc.stop()


@given(st.integers(0, len(CONTENT) - 1) | st.integers(len(CONTENT) - 1500, len(CONTENT) - 1), st.integers(1, 255))
def test_a_changed_byte_is_refused_or_harmless(position, change):
    content = bytearray(CONTENT)
    content[position] ^= change
    try:
        model = unpack(bytes(content), "model")
    except BundleError:
        return
    assert Estimator(model, rated_ah=2).update(1, 2) == Estimator(load(), rated_ah=2).update(1, 2)


def test_the_threshold_keeps_its_share_of_another_rating():
    model = unpack(rewritten(rated_ah=2.0, eol_ah=1.4), "model")
    assert model.ratings() == (2.0, 1.4)
    assert model.ratings(100) == pytest.approx((100, 70))
    assert load().ratings(100) == (100, 80)
