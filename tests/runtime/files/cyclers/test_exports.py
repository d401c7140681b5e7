import csv
import tracemalloc
from datetime import timedelta

import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.makers import START, arbin_rows, as_text, cycler, table

FADE = [2.0, 2.02, 0.6, 1.9, 1.85]


def clock_face(seconds):
    return f"{seconds // 3600:.0f}:{seconds // 60 % 60:02.0f}:{seconds % 60:06.3f}"


def nested(points, separator=","):
    rows = [
        ["Cycle ID", "Cap_Chg(mAh)", "Cap_DChg(mAh)"],
        ["", "Step ID", "Step Name"],
        ["", "", "Record ID", "Time(h:min:s.ms)", "Voltage(V)", "Current(mA)", "Capacity(mAh)", "Realtime"],
    ]
    for before, p in zip([None, *points], points, strict=False):
        if not before or before.cycle != p.cycle:
            rows.append([p.cycle, 0, 0])
        if not before or before.step != p.step:
            rows.append(["", p.step, p.state])
        rows.append(["", "", p.number, clock_face(p.seconds), p.volts, 1e3 * p.amps, 1e3 * p.step_ah, p.clock])
    return as_text(rows, separator)


EXPORTS = {
    "Arbin, never reset": lambda points: as_text(arbin_rows(points)),
    "Arbin, reset each cycle": table(
        "Test Time (s)|Cycle Index|Current (A)|Voltage (V)|Discharge Capacity (Ah)",
        lambda p: [p.seconds, p.cycle, p.amps, p.volts, p.cycle_ah],
    ),
    "Maccor, unsigned current": table(
        "Rec#|Cyc#|Step|Test (Min)|Amp-hr|Amps|Volts|State|ES|DPt Time",
        lambda p: [p.number, p.cycle, p.step, p.seconds / 60, p.step_ah, abs(p.amps), p.volts, p.state, 5, p.clock],
        "\t",
        'Today\'s Date 04/04/2024\tComment:\t"new" cell, capacity 2 Ah\n',
    ),
    "Maccor, newer": table(
        "Rec|Cycle P|Cycle C|Step|Test Time|Cap. [Ah]|Current [A]|Voltage [V]|Md",
        lambda p: [
            p.number,
            0,
            p.cycle,
            p.step,
            f"0d {clock_face(p.seconds)}",
            p.step_ah,
            abs(p.amps),
            p.volts,
            p.state,
        ],
    ),
    "Maccor, cycle number stuck": table(
        "Rec#|Cyc#|Step|Test (Sec)|Amp-hr|Amps|Volts|State",
        lambda p: [p.number, 1, p.step, p.seconds, p.step_ah, p.amps, p.volts, p.state],
    ),
    "Neware, Chinese": table(
        "循环号|工步号|工步类型|电流(mA)|电压(V)|容量(mAh)",
        lambda p: [
            p.cycle,
            p.step,
            {"C": "恒流充电", "D": "恒流放电"}.get(p.state, "搁置"),
            p.amps,
            p.volts,
            1e3 * p.step_ah,
        ],
    ),
    "Neware, nested": nested,
    "Neware, nested and padded": lambda points: nested(points, "\t\t"),
    "BioLogic, signed counter and decimal commas": table(
        "Ns|time/s|Ecell/V|Q charge/discharge/mA.h|cycle number",
        lambda p: [
            f"{value:.9E}".replace(".", ",")
            for value in (p.step, p.seconds, p.volts, p.step_ah * (-1e3 if p.state == "D" else 1e3), p.cycle)
        ],
        "\t",
        "BT-Lab ASCII FILE\nNb header lines : 5\nBattery capacity : 2,000 A.h\nCycle Definition : Loop\n",
    ),
    "Battery Archive, samples": table(
        "Test_Time (s)|Cycle_Index|Current (A)|Voltage (V)|Discharge_Capacity (Ah)|Cell_Temperature (C)",
        lambda p: [p.seconds, float(p.cycle), p.amps, p.volts, p.cycle_ah, ""],
    ),
    "BDF, least": table("Test Time / s|Voltage / V|Current / A", lambda p: [p.seconds, p.volts, p.amps]),
    "BDF, milliseconds": table("Test Time / ms|Voltage / V|Current / A", lambda p: [1e3 * p.seconds, p.volts, p.amps]),
    "BDF, counter": table(
        "Test Time / s|Voltage / V|Current / A|Cycle Count / 1|Discharging Capacity / Ah",
        lambda p: [p.seconds, p.volts, p.amps, p.cycle, 500 + p.total_ah],
    ),
    "a logger, discharge positive": table("timestamp|voltage|current_ma", lambda p: [p.clock, p.volts, -1e3 * p.amps]),
}


def test_real_exports_give_their_known_cycles(shared):
    folder = shared / "data/files"
    expectations = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(expectations) >= 13
    for expected in expectations:
        histories = read_histories(folder / expected["file"])
        (history,) = [one for one in histories if len(histories) == 1 or one.cell == "B0005"]
        ends_ah = [float(expected["first_discharge_ah"]), float(expected["last_discharge_ah"])]
        assert len(history) == int(expected["complete_cycles"]), expected["file"]
        assert history.capacities_ah[[0, -1]] == pytest.approx(ends_ah, rel=1e-4), expected["file"]


@pytest.mark.parametrize("name", ["arbin_csv/arbin_example.csv", "maccor/maccor_three.txt"])
def test_integrated_current_agrees_with_the_cyclers_counter(shared, read, name):
    path = shared / "data/files" / name
    uncounted = path.read_text().replace("_Capacity", "_x").replace("mAmp-hr", "x")
    assert read(uncounted)[0].capacities_ah == pytest.approx(read_histories(path)[0].capacities_ah, rel=2e-3)


@pytest.mark.parametrize("rest", [True, False])
@pytest.mark.parametrize("export", EXPORTS)
def test_simulated_exports(read, export, rest):
    (history,) = read(EXPORTS[export](cycler(FADE, rest=rest)))
    assert history.cycles.tolist() == [1, 2, 3, 4, 5]
    assert history.capacities_ah == pytest.approx(FADE, rel=1e-3)


@pytest.mark.parametrize("export", EXPORTS)
def test_an_unfinished_last_discharge_is_left_out(read, caplog, export):
    (history,) = read(EXPORTS[export](cycler(FADE)[:-22]))
    assert history.capacities_ah == pytest.approx(FADE[:-1], rel=1e-3)
    assert "unfinished" in caplog.text


def test_a_test_stopped_in_a_discharge_is_unfinished_although_a_rest_follows(read):
    points = cycler(FADE)[:-30]
    points.append(points[-1]._replace(step=3, amps=0, volts=3.6))
    assert len(read(as_text(arbin_rows(points)))[0]) == 4


def test_a_cycle_without_discharge_keeps_its_number_free(read):
    assert read(as_text(arbin_rows(cycler([2, 0, 1.9]))))[0].cycles.tolist() == [1, 3]


def test_braking_pulses_do_not_split_a_discharge(read):
    points = [
        p._replace(amps=0.5) if p.state == "D" and p.number % 10 == 5 else p for p in cycler([2, 2, 2], samples=50)
    ]
    assert read(EXPORTS["BDF, least"](points))[0].capacities_ah == pytest.approx([1.8] * 3, rel=0.01)


@pytest.mark.parametrize("wrong_s", [0, 1e9])
def test_a_glitch_of_the_clock_makes_no_absurd_capacity(read, wrong_s):
    points = cycler([2, 2], samples=200)
    points[300] = points[300]._replace(seconds=wrong_s)
    assert read(EXPORTS["BDF, least"](points))[0].capacities_ah == pytest.approx([2, 2], rel=0.011)


def test_samples_of_several_cells(read):
    rows = [[name, *row] for name, ah in (("a", 2), ("b", 1)) for row in arbin_rows(cycler([ah, ah]))[1:]]
    histories = read(as_text([["cell", *arbin_rows([])[0]], *rows]))
    assert {one.cell: one.capacities_ah.tolist() for one in histories} == {"a": [2, 2], "b": [1, 1]}


def test_arbin_statistics_accumulate(read):
    ends = [p for p in cycler([2, 1.9, 1.8]) if p.number % 60 == 0]
    assert read(as_text(arbin_rows(ends)))[0].capacities_ah == pytest.approx([2, 1.9, 1.8])


def test_nested_export_without_records(read):
    text = (
        "Cycle Index,Chg. Cap.(Ah),DChg. Cap.(Ah)\n,Step Index,Step Type\n1,2,1.9\n,1,Rest\n2,2,1.8\n,1,Rest\n3,1,0\n"
    )
    assert read(text)[0].capacities_ah.tolist() == [1.9, 1.8]


def test_battery_archive_row_cut_short(read):
    rows = "1,9,2.7,2.0\n2,18,2.7,0.5\n3,27,2.7,1.9\n4,30,3.6,0.8\n"
    text = f"Cycle_Index,Test_Time (s),Min_Voltage (V),Discharge_Capacity (Ah)\n{rows}"
    assert read(text)[0].capacities_ah.tolist() == [2, 0.5, 1.9]


def test_biologic_times_count_from_the_start_of_acquisition(read):
    export = EXPORTS["BioLogic, signed counter and decimal commas"]
    text = export(cycler([2])).replace("Cycle Def", "Acquisition started on : 03/14/2024 08:00:00.000\nCycle Def")
    assert read(text)[0].times == [START + timedelta(hours=3)]


def test_two_discharges_under_one_cycle_where_the_export_begins_in_the_first(read, caplog):
    points = [p._replace(cycle=max(p.cycle, 2)) for p in cycler([2, 2, 1.9])[20:]]
    assert read(as_text(arbin_rows(points)))[0].capacities_ah == pytest.approx([4, 1.9])
    assert "added up two discharges" in caplog.text


def test_no_finished_discharge(read):
    with pytest.raises(InputError, match="no finished discharge"):
        read(as_text(arbin_rows(cycler([2])[:30])))


def test_memory_does_not_grow_with_the_samples(tmp_path):
    peaks = []
    for cycles in (5, 15):
        (path := tmp_path / "long.csv").write_text(as_text(arbin_rows(cycler([2] * cycles, samples=500))))
        tracemalloc.start()
        read_histories(path)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.3 * peaks[0]
