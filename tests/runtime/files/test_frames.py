"""A DataFrame is read as the CSV that it would write."""

from datetime import UTC, datetime

import numpy as np
import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.test_logs import ROWS, unix_s, whole

pd = pytest.importorskip("pandas")


@pytest.mark.parametrize("zone", [None, "UTC", "Europe/Berlin"])
@pytest.mark.parametrize("index", ["none", "named", "unnamed", "shuffled"])
def test_a_log_with_its_times_in_a_column_or_the_index(zone, index):
    frame = pd.DataFrame(ROWS, columns=["time", "current_a", "voltage_v", "soc_percent"])
    if zone:
        frame["time"] = frame["time"].dt.tz_localize("UTC").dt.tz_convert(zone)
    frame.loc[5, "time"], frame.loc[7, "voltage_v"] = pd.NaT, np.nan
    if index == "shuffled":
        frame.index = np.random.default_rng(0).permutation(len(frame))
    elif index != "none":
        frame = frame.set_index("time").rename_axis("time" if index == "named" else None)
    expected = np.array([(unix_s(time), *others) for time, *others in ROWS])
    expected[7, 2] = np.nan
    log = whole(frame)
    assert log.dated
    np.testing.assert_equal(np.transpose(log[:4]), np.delete(expected, 5, axis=0))


def test_a_frame_of_many_chunks_keeps_every_digit():
    amps = np.random.default_rng(1).normal(0, 10, 70_000)
    times = pd.to_timedelta(np.arange(len(amps)), "s")
    log = whole(pd.DataFrame({"current": amps, "voltage": 50 + amps / 77}, index=times))
    np.testing.assert_equal(log[:3], (np.arange(len(amps)), amps, 50 + amps / 77))


def test_histories_from_frames_series_and_paths(tmp_path):
    dates = pd.date_range("2024-01-01", periods=4, freq="MS", tz="UTC")
    frame = pd.DataFrame({"cycle": [1, 2, 3, 4], "capacity_ah": [2.0, np.nan, 1.9, 1.8], "time": dates})
    (history,) = read_histories(frame)
    assert list(history)[1] == (3, 1.9, datetime(2024, 3, 1, tzinfo=UTC))
    (series,) = read_histories(frame.set_index("cycle")["capacity_ah"])
    assert series.cycles.tolist() == [1, 3, 4]
    frame.to_csv(tmp_path / "b.csv", index=False)
    assert [list(one) for one in read_histories([frame, tmp_path / "b.csv"])] == [list(history)] * 2


@pytest.mark.parametrize(("given", "message"), [(pd.DataFrame(), "DataFrame: found nothing"), (7, "give a path")])
def test_what_is_no_table(given, message):
    with pytest.raises(InputError, match=message):
        read_histories(given)


@pytest.mark.parametrize(
    "options",
    [{"cycle_column": 0}, {"cycle_column": 1}, {"capacity_columns": [1]}, {"sheet": 0}, {"rated_ah": "2"}],
    ids=str,
)
def test_a_choice_of_the_wrong_type_is_refused_by_name(read, options):
    with pytest.raises(InputError) as refusal:
        read("cycle,capacity\n1,2.0\n2,1.9\n", **options)
    assert refusal.value.settings == tuple(options)
