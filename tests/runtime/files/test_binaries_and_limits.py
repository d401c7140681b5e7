import contextlib
import functools
import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
import scipy.io
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_rul import Estimator, load
from edge_rul.errors import InputError
from edge_rul.files import read_histories
from edge_rul.files.parsing import matlab, text
from edge_rul.files.tables import store
from tests.runtime.files.cyclers.test_exports import EXPORTS
from tests.runtime.files.makers import arbin_rows, cycler, nasa_mat, readings, write_workbook
from tests.runtime.files.tables.test_tables import SPELLINGS

pytestmark = pytest.mark.filterwarnings("error")
general_model = functools.cache(load)


@pytest.mark.parametrize("compressed", [True, False])
def test_mat_written_by_scipy(read, compressed):
    (history,) = read(nasa_mat(compressed=compressed))
    assert (history.cell, readings(history)) == ("B1", [(1, 1.9), (3, 1)])
    assert [moment.day for moment in history.times] == [2, 5]


def test_real_mat_agrees_with_scipy(shared):
    path = shared / "data/files/nasa_mat/B0049.mat"
    ours = matlab.read_variables(path.read_bytes())["B0049"][0]["cycle"]
    for step, expected in zip(ours, scipy.io.loadmat(path, simplify_cells=True)["B0049"]["cycle"], strict=True):
        assert step["type"] == expected["type"]
        for name, values in expected["data"].items():
            np.testing.assert_array_equal(step["data"][0][name], np.ravel(values).real)


def zipped(name, content):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        *((pickle.dumps({"capacity": [2.0]}, protocol), "pickle") for protocol in (0, 2, 5)),
        (b"\x93NUMPY\x01\x00", "savetxt"),
        (b"MATLAB 7.3 MAT-file", "-v7"),
        (nasa_mat(compressed=False)[:400], "damaged"),
        (gzip.compress(b"cycle,capacity\n1,2\n", mtime=0)[:-9], "damaged"),
        (zipped("a.csv", "1"), "unpack it"),
        (b"PK\x03\x04 and no more", "damaged"),
        (bytes(range(256)), "unknown binary"),
        (b'[{"cycle": 1, "capacity": 2}]', "JSON"),
        (b"1," * 20_000, "wider than the limit"),
        (b"1" * 2**21, "longer than the limit"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_refusals_give_advice(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("module", "limit", "content"),
    [
        (text, "MAX_TEXT_BYTES", b"1.5\n" * 1000),
        (text, "MAX_TEXT_BYTES", gzip.compress(b"1.5\n" * 1000, mtime=0)),
        (store, "MAX_ROWS", b"1.5\n" * 1000),
        (matlab, "MAX_BYTES", nasa_mat(compressed=True)),
    ],
    ids=["text", "gzip", "rows", "mat"],
)
def test_limits(read, monkeypatch, module, limit, content):
    assert read(content)
    monkeypatch.setattr(module, limit, 500)
    with pytest.raises(InputError, match="limit"):
        read(content)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match="check the path"):
        read_histories(tmp_path / "absent.csv")


SEEDS = [
    *(spelling.encode() for spelling in SPELLINGS),
    *(export(cycler([2, 1.9], samples=3)).encode() for export in EXPORTS.values()),
    nasa_mat(compressed=False),
    "cell;cycle;capacity;date\nA;1;2;13/01/2024 10:00\nB;1;2;2024-01-01T00:00Z\n".encode("utf-16"),
]
TOKENS = b', ; \t \n \r " - . 0 1e999 nan -1 99999999999999999999 cycle capacity cell date \xff \x00 ( [ :'.split(b" ")
EDITS = st.lists(
    st.tuples(st.floats(0, 1), st.integers(0, 12), st.sampled_from(TOKENS) | st.binary(max_size=4)), max_size=6
)


def edited(content, edits):
    for share, length, insert in edits:
        place = int(share * len(content))
        content = content[:place] + insert + content[place + length :]
    return content


def check_usable_or_refused(path):
    """Anything but an InputError fails the test, as does a reading that the estimator would reject."""
    histories = []
    with contextlib.suppress(InputError):
        histories = read_histories(path)
        assert histories
    for history in histories:
        assert history.cell
        estimator = Estimator(general_model(), rated_ah=2)
        for reading in history:
            estimator.absorb(*reading)


@settings(max_examples=600)
@given(content=st.binary(max_size=200) | st.builds(edited, st.sampled_from(SEEDS), EDITS))
def test_any_bytes_give_readings_or_a_clear_error(tmp_path_factory, content):
    (path := tmp_path_factory.getbasetemp() / "arbitrary").write_bytes(content)
    check_usable_or_refused(path)


@given(edits=EDITS, inside=st.booleans())
def test_any_damage_to_a_workbook_gives_readings_or_a_clear_error(tmp_path_factory, edits, inside):
    path = write_workbook(tmp_path_factory.getbasetemp() / "damaged", {"Data": arbin_rows(cycler([2], samples=2))})
    if inside:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, edited(content, edits) if "worksheets/" in name else content)
    else:
        path.write_bytes(edited(path.read_bytes(), edits))
    check_usable_or_refused(path)
