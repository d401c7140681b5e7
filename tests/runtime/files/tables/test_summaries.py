"""Simulated tables with a row per cycle or step, and workbooks that hold several views of one cell."""

from itertools import accumulate

import pytest

from edge_rul.files import read_histories
from tests.runtime.files.makers import FADE, LONG, TOTALS, as_text, capacities, column, cycler, write_workbook


@pytest.mark.parametrize(
    ("cycles", "totals", "options", "expected"),
    [
        (range(12), TOTALS, {}, LONG),
        (range(301, 313), [650 + total for total in TOTALS], {}, LONG[1:]),
        (range(1, 13), [650 + total for total in TOTALS], {"rated_ah": 2}, LONG[1:]),
        (range(1, 13), [*TOTALS[:7], *accumulate(LONG[7:])], {}, LONG),
        (range(10, 121, 10), [10 * total for total in TOTALS], {}, LONG[1:]),
    ],
    ids=["from new", "late in life", "with an offset", "restarted", "every tenth cycle"],
)
def test_a_lifetime_counter_with_a_row_per_cycle(read, cycles, totals, options, expected):
    text = as_text([["cycle", "Discharge (Ah)"], *zip(cycles, totals, strict=True)])
    assert capacities(read(text, **options)) == pytest.approx(expected)


def steps(counter="step"):
    """A charge, a rest and two discharges in each cycle: cycle, step, kind, Ah and the last voltage."""
    rows, count_ah = [], 0
    for cycle, capacity_ah in enumerate(FADE, 1):
        count_ah *= counter == "life"
        plan = [("CCCV Chg", 0, 4.2), ("Rest", 0, 4.1), ("CC DChg", 0.3, 3.8), ("CC DChg", 0.7, 3.0), ("Rest", 0, 3.3)]
        for step, (kind, share, volts) in enumerate(plan, 1):
            count_ah = count_ah * (counter != "step") + share * capacity_ah
            rows.append([cycle, step, kind, count_ah, volts])
    return rows


STEP_HEADER = ["Cycle", "Step", "Step Type", "Discharge Capacity (Ah)", "End Voltage (V)"]


@pytest.mark.parametrize("counter", ["step", "cycle", "life"])
@pytest.mark.parametrize("columns", [(0, 1, 2, 3, 4), (1, 2, 3), (0, 2, 3), (0, 1, 3)])
@pytest.mark.parametrize("ends_in_rest", [True, False])
def test_a_row_per_step(read, counter, columns, ends_in_rest):
    rows = [STEP_HEADER, *steps(counter)[: None if ends_in_rest else -1]]
    assert capacities(read(as_text([row[column] for column in columns] for row in rows))) == pytest.approx(FADE)


@pytest.mark.parametrize(
    ("header", "cycle"),
    [
        ("Cycle,Step,Current (A),Capacity (Ah)", "{n},1,1,2.1\n{n},2,-1,0.5\n{n},3,-0.5,{rest}\n"),
        ("Cycle,Step,Capacity (Ah)", "{n},1,2.1\n{n},2,-0.5\n{n},3,-{rest}\n"),
        ("Cycle,Step,Ah,Start Voltage,End Voltage", "{n},1,2.1,3.3,4.2\n{n},2,0,4.2,4.1\n{n},3,{ah},4.1,3\n"),
        ("*Step,Mode,Capacity", "*{n}-1,C-CV,2.1\n*{n}-2,Wait,0\n*{n}-3,D-CC,{ah}\n"),
        ("Cycle,Capacity (Ah)", "{n},2.1\n{n},-{ah}\n"),
    ],
)
def test_what_shows_a_steps_direction(read, header, cycle):
    rows = "".join(cycle.format(n=n, ah=ah, rest=ah - 0.5) for n, ah in enumerate(FADE, 1))
    assert capacities(read(f"{header}\n{rows}")) == pytest.approx(FADE)


def test_a_table_of_other_quantities_below_is_no_part_of_the_capacities(read):
    assert capacities(read(column(FADE) + "\nTime,Temperature\n10,25\n20,26\n")) == FADE


def records(points):
    header = ["DataPoint", "Cycle Index", "Step Type", "Total Time", "Current(A)", "Voltage(V)", "Capacity(Ah)"]
    return [header, *([p.number, p.cycle, p.state, p.seconds, p.amps, p.volts, p.step_ah] for p in points)]


SHEETS = {
    "test": [
        ["Step Index", "Step Name", "Current(A)", "Voltage(V)", "Capacity(Ah)"],
        [1, "CC Chg", 1, 4.2, 3],
        [2, "CC DChg", 2, 2.7, 3],
    ],
    "cycle": [["Cycle Index", "Chg. Cap.(Ah)", "DChg. Cap.(Ah)"], *([n, 2.1, ah] for n, ah in enumerate(FADE, 1))],
    "step": [STEP_HEADER, *steps()],
    "record": records(cycler(FADE)),
    "plan": [
        ["Step", "Step Name", "Time", "Current(A)", "Voltage(V)"],
        [1, "CC Chg", "2:00:00", 1, 4.2],
        [2, "CC DChg", "3:00:00", 2, 2.7],
        [3, "Rest", "4:00:00", 0, 3],
    ],
    "idle": records([]),
}


@pytest.mark.parametrize("names", ["test cycle step record idle", "record step cycle plan", "cycle step", "test step"])
def test_several_views_are_one_cell(tmp_path, caplog, names):
    path = write_workbook(tmp_path / "A1.xlsx", {name: SHEETS[name] for name in names.split()})
    assert {one.cell: one.capacities_ah.tolist() for one in read_histories(path)} == {"A1": pytest.approx(FADE)}
    assert not caplog.text


def test_views_that_differ_are_told_and_an_excerpt_yields_to_the_summary(tmp_path, caplog):
    read_histories(write_workbook(tmp_path / "a.xlsx", SHEETS | {"record": records(cycler([2, 1.96, 1.5, 1.88]))}))
    assert "differs from sheet 'cycle' in 1 cycle" in caplog.text
    path = write_workbook(tmp_path / "b.xlsx", {"example": records(cycler([2])), "cycle": SHEETS["cycle"]})
    assert capacities(read_histories(path)) == FADE
