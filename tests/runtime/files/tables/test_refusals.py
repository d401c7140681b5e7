"""What cannot be a history of capacity is refused with its cause, and no real cell is."""

import csv
import logging
from datetime import timedelta

import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.makers import (
    LONG,
    START,
    TOTALS,
    as_text,
    column,
    realistic,
)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("Cycle,Step,Ah\n1,1,2.1\n1,2,2\n2,1,2.1\n2,2,1.9\n", "nothing shows which rows of 'Ah'"),
        ("time,current,voltage\n08:00,-1,4\n08:30,-1,3.5\n09:00,-1,3\n", "'08:00' in 'time' is no time"),
        ("time,voltage\n0,4\n60,3.5\n120,3\n", "'voltage' cannot be one.*a column of current"),
    ],
)
def test_a_refusal_names_the_true_cause(read, text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


VOLTS = [row[2] for row in realistic(every_s=600, rest_s=0)]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (column(row[3] + 0.01 for row in realistic(every_s=600)), {}, "like a counter or a state of charge"),
        (
            column([100 - 9 * (n % 10) for n in range(40)], "cycle,capacity (%)"),
            {},
            "like a counter or a state of charge",
        ),
        (column([0.2 * (n % 10) for n in range(40)]), {"rated_ah": 2}, "like a counter or a state of charge"),
        ("capacity\n" + as_text([total] for total in TOTALS), {}, "like a running total"),
        (column(650 + 2 * n for n in range(60)), {}, "like a running total"),
        (column(VOLTS), {}, "like a cell's voltage"),
        (as_text([volts] for volts in VOLTS[12:24]), {}, "looks like voltages"),
        (column([4.18, 4.18, 4.17]), {"rated_ah": 2.5}, "like a cell's voltage"),
        (column([4.18, 4.18, 4.17], "cycle,Vol"), {}, "'Vol' cannot be one"),
        (column([75, 74.9, 74.8]), {"rated_ah": 20}, "shares of the rated"),
        (column([*LONG, *(1e3 * ah for ah in LONG)]), {"rated_ah": 2}, "a change of unit"),
        (
            "time,capacity\n" + as_text([START + timedelta(seconds=10 * n), ah] for n, ah in enumerate(LONG)),
            {},
            "10 s apart",
        ),
        ("time (s),capacity\n" + as_text([60 * n, ah] for n, ah in enumerate(LONG)), {}, "60 s apart"),
        (
            "cycle,date,capacity\n" + as_text([n, START + timedelta(seconds=n), ah] for n, ah in enumerate(LONG)),
            {},
            "`cycle_column`",
        ),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_what_cannot_be_a_history_of_capacity_is_refused_with_its_cause(read, text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


def test_every_real_cell_passes(shared, caplog):
    folder = shared / "data/cells"
    caplog.set_level(logging.ERROR)
    for cell in csv.DictReader((folder / "index.csv").read_text().splitlines()):
        (history,) = read_histories(folder / cell["fleet"] / f"{cell['cell']}.csv", rated_ah=float(cell["rated_ah"]))
        assert len(history) == int(cell["rows"])
