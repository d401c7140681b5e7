"""A watch is saved, restored and merged, stays small, and takes any numbers."""

import json
import pickle

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.diagnosis import PackWatch
from edge_rul.errors import StateError
from edge_rul.samples.sample import Sample
from edge_rul.words.notices import word
from tests.runtime.diagnosis.strings import DAY_S, RATED_AH, Fault, fed, findings, log_of
from tests.support import GOLDEN


@pytest.fixture(scope="module")
def rows():
    return log_of("lfp", {3: Fault(lost_material=0.12)}, days=2, step_s=120, cells=4)


def new():
    return PackWatch(rated_ah=RATED_AH, chemistry="lfp")


def stored(watch):
    return json.loads(json.dumps(watch.checkpoint(), allow_nan=False))


def test_a_restored_or_pickled_watch_says_the_same_and_goes_on(rows):
    watch = fed(new(), rows[:1000])
    for other in PackWatch.restore(stored(watch)), pickle.loads(pickle.dumps(watch)):
        assert other.diagnosis().totals == watch.diagnosis().totals
        assert findings(other.diagnosis()) == findings(fed(other, rows[1000:]).diagnosis()) == {3: "weak"}


def test_asking_changes_nothing(rows):
    asked = new()
    for start in range(0, len(rows), 97):
        fed(asked, rows[start : start + 97]).diagnosis()
    assert asked.diagnosis() == fed(new(), rows).diagnosis()


def test_the_first_format_opens():
    diagnosis = PackWatch.restore(json.loads((GOLDEN / "diagnosis-1/watch.json").read_text())).diagnosis()
    assert findings(diagnosis) == {3: "weak"}
    assert diagnosis.totals.seen_h == pytest.approx(48, abs=0.1)


@pytest.mark.parametrize(
    "damage",
    [
        lambda record: record.pop("totals"),
        lambda record: record.update(version=99),
        lambda record: record["totals"]["sums"].update(in_as="many"),
        lambda record: record["cells"]["belief"]["mean"].pop(),
        lambda record: record["cells"].update(unread=[9]),
    ],
)
def test_a_damaged_checkpoint_is_refused(rows, damage):
    damage(record := stored(fed(new(), rows)))
    with pytest.raises(StateError):
        PackWatch.restore(record)


def test_an_old_log_tells_of_the_cells_only_until_the_live_samples_do(rows):
    later = log_of("lfp", days=2, step_s=120, cells=4)
    later[:, 0] += 30 * DAY_S
    for live, found in (later[:10], {3: "weak"}), (later, {}):
        watch = fed(new(), live)
        watch.merge(fed(watch.for_import(), rows))
        assert findings(watch.diagnosis()) == found


def test_memory_is_bounded(rows):
    watch, rows, sizes = new(), rows.copy(), []
    for _ in range(80):
        rows[:, 0] += 7 * DAY_S
        sizes.append(len(pickle.dumps(fed(watch, rows[::4]))))
    assert sizes[-1] < 1.02 * sizes[-12]


_ANY = st.floats() | st.floats(-200, 200)


@given(st.data())
def test_any_numbers_among_sound_ones_leave_a_diagnosis_that_can_be_stored(rows, data):
    watch = PackWatch(rated_ah=RATED_AH, chemistry=data.draw(st.sampled_from(["lfp", "nmc", None])))
    for start in range(0, 600, 100):
        time_s, current_a, _, *volts = rows[start].tolist()
        volts = data.draw(st.just(volts) | st.lists(_ANY | st.floats(2, 4.5), max_size=5))
        sample = Sample(data.draw(st.just(current_a) | _ANY), data.draw(_ANY), cell_voltages_v=tuple(volts))
        watch.add(
            sample._replace(soc_percent=data.draw(_ANY), temperature_c=data.draw(_ANY)),
            data.draw(st.just(time_s) | _ANY),
        )
        fed(watch, rows[start + 1 : start + 100], has_soc=data.draw(st.booleans()))
    diagnosis = PackWatch.restore(stored(watch)).diagnosis()
    json.dumps([vars(each) for each in (*diagnosis.cells, diagnosis.totals)], allow_nan=False)
    assert all(word(notice).finding for notice in diagnosis.notices)
