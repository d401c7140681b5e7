"""Samples and curves that are easy to misread. The inputs are simulated, apart from the shared files."""

import csv
import math
from datetime import datetime, time, timedelta
from itertools import groupby

import pytest

from edge_rul.errors import InputError
from edge_rul.files import read_histories
from tests.runtime.files.makers import (
    FADE,
    as_text,
    capacities,
    cycler,
    realistic,
    table,
    write_workbook,
)


def test_the_shared_cases(shared):
    folder = shared / "cases/files"
    cases = list(csv.DictReader((folder / "expected.csv").read_text().splitlines()))
    assert len(cases) >= 13
    for case in cases:
        read_ah = capacities(read_histories(folder / case["file"], join=case["flags"] == "--join", rated_ah=2))
        expected = [int(case["cycles"]), float(case["first_ah"]), float(case["last_ah"])]
        assert [len(read_ah), read_ah[0], read_ah[-1]] == pytest.approx(expected, rel=1e-3), case["file"]
    assert read_histories(folder / "variant_serial_dates.csv")[0].times[0] == datetime(2025, 3, 14, 9)


def discharges(points):
    return [list(run) for state, run in groupby(points, lambda p: p.state) if state == "D"]


def serial(moment):
    return (moment - datetime(1899, 12, 30)) / timedelta(days=1)


def net_ah(p):
    """It rises in charge and falls in discharge."""
    return {"C": p.step_ah, "D": FADE[p.cycle - 1] - p.step_ah, "R": 0}[p.state]


def step_s(p):
    return 3600 * p.step_ah / abs(p.amps) if p.amps else 30 * (1 + (p.number - 1) % 20)


def curves(header, row):
    return lambda points: table(header, row)([p for p in points if p.state == "D"])


WORDS = {"C": "Charging", "D": "Discharging", "R": "Idle"}
TIV = "Time (s)|Current (A)|Voltage (V)"
KINDS = {
    "no cycle: a counter for each step": table(
        f"{TIV}|Capacity (Ah)", lambda p: [p.seconds, p.amps, p.volts, p.step_ah]
    ),
    "no cycle: mAh without its unit": table(f"{TIV}|Capacity", lambda p: [p.seconds, p.amps, p.volts, 1e3 * p.step_ah]),
    "no cycle: no time": table("I (A)|U (V)|Q (Ah)", lambda p: [p.amps, p.volts, p.step_ah]),
    "no cycle: no current": table(
        "time|voltage|capacity", lambda p: [p.seconds, p.volts, p.step_ah * (p.state != "R")]
    ),
    "no cycle: a constant capacity": table(f"{TIV}|capacity", lambda p: [p.seconds, p.amps, p.volts, 2.2]),
    "no cycle: N numbers the samples": table(
        f"N|{TIV}|Ah", lambda p: [p.number, p.seconds, p.amps, p.volts, p.step_ah]
    ),
    "no cycle: Step numbers the samples": table(
        f"Step|{TIV}|Ah", lambda p: [p.number, p.seconds, p.amps, p.volts, p.step_ah]
    ),
    "counter: beside a state alone": table("cycle|state|Ah", lambda p: [p.cycle, p.state, p.step_ah]),
    "counter: beside a cycle alone": table("cycle|discharge capacity", lambda p: [p.cycle, p.cycle_ah]),
    "counter: net, beside the step's": table(
        "Time[h]|Command|U[V]|I[A]|Ah[Ah]|Ah-Step|Cyc-Count",
        lambda p: [p.seconds / 3600, WORDS[p.state], p.volts, p.amps, net_ah(p), p.step_ah, p.cycle],
    ),
    "direction: negatives in brackets": table(
        TIV, lambda p: [p.seconds, f"({-p.amps})" if p.amps < 0 else p.amps, p.volts]
    ),
    "direction: a trailing minus": table(TIV, lambda p: [p.seconds, f"{-p.amps}-" if p.amps < 0 else p.amps, p.volts]),
    "curves: restarting in time": curves(
        "Time (s)|Load current (mA)|Bus voltage (V)", lambda p: [step_s(p), 2000, p.volts]
    ),
    "curves: end to end": curves("Capacity (mAh)|Voltage (V)", lambda p: [1e3 * p.step_ah, p.volts]),
    "curves: numbered": curves("cycle|voltage|capacity", lambda p: [p.cycle, p.volts, p.step_ah]),
    "curves: a load's runs": curves(f"{TIV}|Ah", lambda p: [step_s(p), 2, p.volts, p.step_ah]),
    "counter: net": table(f"{TIV}|Ah", lambda p: [p.seconds, p.amps, p.volts, net_ah(p)]),
    "counter: net and negative": table(f"{TIV}|Ah", lambda p: [p.seconds, p.amps, p.volts, net_ah(p) - 7]),
    "counter: net, without time": table("cycle|current|voltage|Ah", lambda p: [p.cycle, p.amps, p.volts, net_ah(p)]),
    "counter: net, without current": table(
        "cycle|voltage|discharge capacity", lambda p: [p.cycle, p.volts, -net_ah(p)]
    ),
    "counter: negative in each step": table(
        f"{TIV}|Ah", lambda p: [p.seconds, p.amps, p.volts, math.copysign(p.step_ah, p.amps)]
    ),
    "counter: lifetime": table(f"{TIV}|Discharged (Ah)", lambda p: [p.seconds, p.amps, p.volts, 812 + p.total_ah]),
    "counter: throughput": table(
        f"{TIV}|Ah",
        lambda p: [
            p.seconds,
            p.amps,
            p.volts,
            2 * sum(FADE[: p.cycle - 1]) + p.cycle_ah + (p.step_ah if p.state == "C" else FADE[p.cycle - 1]),
        ],
    ),
    "counter: preset at the step": table(
        f"{TIV}|Ah", lambda p: [p.seconds, p.amps, p.volts, 5 - p.step_ah if p.state == "D" else p.step_ah]
    ),
    "counter: preset within the step": table(
        f"{TIV}|Discharge (Ah)", lambda p: [p.seconds, p.amps, p.volts, p.cycle_ah + 0.7 * (p.cycle_ah > 1)]
    ),
    "counter: reset between samples": table(
        f"{TIV}|Discharge (Ah)", lambda p: [p.seconds, p.amps, p.volts, p.cycle_ah % 1.13]
    ),
    "counter: drops out": table(
        f"{TIV}|Discharge (Ah)", lambda p: [p.seconds, p.amps, p.volts, p.total_ah * (p.number % 7 > 0)]
    ),
    "direction: a state": table(f"{TIV}|Status", lambda p: [p.seconds, abs(p.amps), p.volts, WORDS[p.state]]),
    "direction: a state alone": table("time|amps|mode", lambda p: [p.seconds, abs(p.amps), WORDS[p.state]]),
    "direction: a state, and discharge positive": table(
        f"{TIV}|state", lambda p: [p.seconds, -p.amps, p.volts, p.state]
    ),
    "direction: ox/red": table(
        "ox/red|time/s|Ewe/V|Capacity/mA.h", lambda p: [int(p.state == "C"), p.seconds, p.volts, 1e3 * p.step_ah]
    ),
    "direction: all negative": table(TIV, lambda p: [p.seconds, -abs(p.amps), p.volts]),
    "direction: unsigned, with a counter": table(
        f"{TIV}|mAh", lambda p: [p.seconds, abs(p.amps), p.volts, 1e3 * p.step_ah]
    ),
    "direction: a cycler, discharge positive": table(
        "Test_Time|Cycle_Index|Current|Voltage|Discharge_Capacity",
        lambda p: [p.seconds, p.cycle, -p.amps, p.volts, p.cycle_ah],
    ),
    "direction: two columns": table(
        "time|charge current|discharge current|voltage", lambda p: [p.seconds, max(p.amps, 0), max(-p.amps, 0), p.volts]
    ),
    "time: hours": table(
        "Time (h)|Current (mA)|Voltage (mV)", lambda p: [p.seconds / 3600, 1e3 * p.amps, 1e3 * p.volts]
    ),
    "time: minutes, as the counter shows": table(
        "time|current|voltage|Ah", lambda p: [p.seconds / 60, p.amps, p.volts, p.step_ah]
    ),
    "time: a step's clock alone": table(
        "Step Time (s)|Current (A)|Voltage (V)", lambda p: [step_s(p), p.amps, p.volts]
    ),
    "time: a step's clock first": table(
        "Step Time|Total Time|Current|Voltage", lambda p: [step_s(p), p.seconds, p.amps, p.volts]
    ),
    "time: of day, past midnight": table(
        "time|current|voltage", lambda p: [f"{p.clock + timedelta(hours=13, minutes=30):%T}", p.amps, p.volts]
    ),
    "time: an Arduino's": table(
        "millis|current_mA|voltage_V", lambda p: [7e8 + 1e3 * p.seconds, 1e3 * p.amps, p.volts]
    ),
    "quotes: whole lines": lambda points: "".join(f'"{line}"\n' for line in KINDS["counter: net"](points).splitlines()),
    "quotes: doubled, with empty columns": table(
        "time;current;voltage", lambda p: [f'"{p.seconds};""{p.amps}"";{p.volts}"', "", ""]
    ),
    "tables: a summary first": lambda points: (
        "Cycle,Capacity\n" + as_text(enumerate(FADE, 1)) + KINDS["counter: net"](points)
    ),
    "tables: a summary last": lambda points: (
        KINDS["counter: net"](points) + "Cycle,Capacity\n" + as_text(enumerate(FADE, 1))
    ),
    "tables: a long schedule first": lambda points: (
        "Step,Mode,Capacity (Ah)\n"
        + as_text([n, "Rest", 0] for n in range(1500))
        + table(TIV, lambda p: [p.seconds, p.amps, p.volts])(points)
    ),
    "tables: the header repeated": lambda points: "".join(
        KINDS["counter: net"](points[start : start + 50]) for start in range(0, len(points), 50)
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_samples(read, kind):
    assert capacities(read(KINDS[kind](cycler(FADE)))) == pytest.approx(FADE, rel=5e-3)


CALENDARS = {
    "Unix seconds": ("time", lambda moment: [(moment - datetime(1970, 1, 1)).total_seconds()]),
    "Unix milliseconds": ("Time (ms)", lambda moment: [(moment - datetime(1970, 1, 1)) // timedelta(milliseconds=1)]),
    "Unix nanoseconds": ("ts", lambda moment: [1000 * ((moment - datetime(1970, 1, 1)) // timedelta(microseconds=1))]),
    "serial": ("Time", lambda moment: [serial(moment)]),
    "two columns": ("Date|Time", lambda moment: [f"{moment:%Y/%m/%d}", f"{moment:%T}"]),
    "two columns, time first": ("Time|Date", lambda moment: [f"{moment:%I:%M:%S %p}", f"{moment:%m/%d/%Y}"]),
    "two serial columns": ("Date|Time", lambda moment: divmod(serial(moment), 1)),
    "day first, as the next day shows": ("timestamp", lambda moment: [f"{moment:%d/%m/%Y %T}"]),
    "month first, as the next day shows": ("timestamp", lambda moment: [f"{moment:%m/%d/%y %T}"]),
    "in words": ("Logged", lambda moment: [f"{moment:%a %b %d %T %Y}"]),
}


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_calendars(read, calendar, newest_first):
    header, written = CALENDARS[calendar]
    points = cycler(FADE, start=datetime(2024, 3, 4, 18))
    text = table(f"{header}|current|voltage", lambda p: [*written(p.clock), p.amps, p.volts])
    (history,) = read(text(points[:: -1 if newest_first else 1]))
    assert history.capacities_ah == pytest.approx(FADE, rel=5e-3)
    assert history.times == [run[-1].clock for run in discharges(points)]


def test_what_only_looks_like_dates(read, caplog):
    assert read("batch,cycle,capacity\n2017-05-12,1,2\n2017-05-12,2,1.9\n")[0].times is None
    durations = "time,capacity\n" + as_text([20_000 * ah, ah] for ah in [2, 1.99, 1.98])
    assert list(read(durations)[0]) == [(1, 2, None), (2, 1.99, None), (3, 1.98, None)]
    assert "`time_column`" in caplog.text
    assert read(durations, time_column="time")[0].times[0] == datetime(2008, 6, 1)


def test_a_workbooks_date_and_time_in_two_columns(tmp_path):
    points = cycler(FADE)
    rows = [[datetime.combine(p.clock, time()), serial(p.clock) % 1, p.amps, p.volts] for p in points]
    (history,) = read_histories(
        write_workbook(tmp_path / "a.xlsx", {"Log": [["Date", "Time", "Current", "Voltage"], *rows]})
    )
    assert history.times == [run[-1].clock for run in discharges(points)]


def test_a_steps_clock_shows_what_sparse_samples_missed(read):
    """The logger keeps its own rhythm, so a discharge begins and ends between samples."""
    rows, start_s = [], 0
    for cycle, capacity_ah in enumerate(FADE):
        for step, (amps, length_s) in enumerate(
            [(1, 3600 * capacity_ah), (0, 1500), (-1, 3600 * capacity_ah), (0, 1500)]
        ):
            for now_s in range(700 * int(start_s // 700 + 1), int(start_s + length_s) + 1, 700):
                share = (now_s - start_s) / length_s
                rows.append(
                    [
                        now_s,
                        now_s - start_s,
                        cycle,
                        step,
                        amps,
                        3.6 + amps * (share - 0.4),
                        abs(amps) * share * capacity_ah,
                    ]
                )
            start_s += length_s
    header = ["Test Time (s)", "Step Time (s)", "Cycle", "Step", "Current", "Voltage", "Capacity (Ah)"]
    for width in (6, 7):
        assert capacities(read(as_text(row[:width] for row in [header, *rows]))) == pytest.approx(FADE, rel=1e-3)


@pytest.mark.parametrize("rest_s", [0, 600])
@pytest.mark.parametrize(("cells", "plateau"), [(1, False), (1, True), (13, False), (16, True)])
@pytest.mark.parametrize("sign", [abs, float, lambda amps: -amps], ids=["unsigned", "charge", "discharge"])
def test_the_voltage_shows_the_direction_through_noise_and_tapers(read, sign, cells, plateau, rest_s):
    rows = [(s, sign(amps), volts) for s, amps, volts, _ in realistic(cells=cells, plateau=plateau, rest_s=rest_s)]
    assert capacities(read(as_text([("time", "current", "voltage"), *rows]))) == pytest.approx(FADE, rel=5e-3)


def test_the_direction_may_show_only_after_a_long_rest(read):
    rest = [(s, 0, 3.0) for s in range(-12_000, 0)]
    rows = [(s + 12_000, -amps, volts) for s, amps, volts, *_ in [*rest, *realistic(FADE[:2], every_s=5)]]
    assert capacities(read(as_text([("time", "current", "voltage"), *rows]))) == pytest.approx(FADE[:2], rel=5e-3)


def test_without_a_voltage_the_sign_can_be_given(read):
    text = table("time|current", lambda p: [p.seconds, 2 * (p.state == "D")])(cycler([2]))
    with pytest.raises(InputError, match='`discharge_sign="positive"`'):
        read(text)
    assert capacities(read(text, discharge_sign="positive")) == pytest.approx([2])


def test_a_state_that_the_voltage_contradicts_is_refused(read):
    swapped = {"C": "discharge", "D": "charge", "R": "rest"}
    with pytest.raises(InputError, match="the voltage rises"):
        read(table(f"{TIV}|state", lambda p: [p.seconds, abs(p.amps), p.volts, swapped[p.state]])(cycler(FADE)))


def test_a_counter_is_held_against_the_current(read, caplog):
    def text(factor):
        return table(f"{TIV}|Discharge (Ah)", lambda p: [p.seconds, p.amps, p.volts, factor * p.cycle_ah])(cycler(FADE))

    read(text(1))
    assert not caplog.text
    read(text(1.1))
    assert "disagrees with the integral of 'Current (A)' in 4 of 4 discharges, by a factor of 1.1" in caplog.text
    with pytest.raises(InputError, match=r"by a factor of 1000.*`unit`"):
        read(text(1000))
    assert capacities(read(text(1000), unit="mAh")) == pytest.approx(FADE)


@pytest.mark.parametrize("unit_s", [60, 3600, 1e-3])
def test_time_that_cannot_be_seconds_is_refused(read, unit_s):
    with pytest.raises(InputError, match="cannot be seconds"):
        read(table("time|current|voltage", lambda p: [p.seconds / unit_s, p.amps, p.volts])(cycler(FADE)))


@pytest.mark.parametrize("dropped", ["Cyc#", "Cyc# Step State", "Cyc# Step State Amp-hr", "Cyc# Step State Amps"])
@pytest.mark.parametrize("sign", ["", "-"])
def test_a_real_export_reads_the_same_without_its_signs_and_some_columns(shared, read, dropped, sign):
    path = shared / "data/files/maccor/xTESLADIAG_000038con.078"
    header, *rows = (line.split("\t")[1:10] for line in path.read_text().splitlines()[1:])
    rows = [[*row[:6], sign + row[6].lstrip("-"), *row[7:]] for row in rows]
    kept = [place for place, label in enumerate(header) if label not in dropped.split()]
    text = as_text([row[place].replace("Test (", "Time (") for place in kept] for row in [header, *rows])
    assert capacities(read(text)) == pytest.approx(read_histories(path)[0].capacities_ah, rel=2e-3)


def curve(run):
    return [["Voltage (V)", "Capacity (mAh)"], *([p.volts, 1e3 * p.step_ah] for p in run)]


def test_a_workbook_of_discharge_curves(tmp_path, caplog):
    runs = list(map(curve, discharges(cycler(FADE))))
    numbered = {f"Cycle {50 * place + 1}": run for place, run in enumerate(runs)}
    (history,) = read_histories(write_workbook(tmp_path / "a.xlsx", dict(reversed(numbered.items()))))
    assert (history.cycles.tolist(), history.capacities_ah.tolist()) == ([1, 51, 101, 151], pytest.approx(FADE))
    path = write_workbook(tmp_path / "b.xlsx", {f"Sheet{place}": run for place, run in enumerate(runs)})
    assert [len(one) for one in read_histories(path)] == [1] * 4
    assert "`join=True`" in caplog.text
    assert capacities(read_histories(path, join=True)) == pytest.approx(FADE)


@pytest.mark.parametrize("titles", [[], [["Cycle 1", "", "Cycle 2", "", "Cycle 3", "", "Cycle 4", ""]]])
def test_curves_side_by_side(read, titles):
    runs = map(curve, discharges(cycler(FADE)))
    rows = [[value for pair in pairs for value in pair] for pairs in zip(*runs, strict=True)]
    assert capacities(read(as_text([*titles, *rows]))) == pytest.approx(FADE)


@pytest.mark.parametrize(("cells", "plateau"), [(1, False), (1, True), (13, False), (16, True)])
def test_a_discharge_that_ends_the_record_is_finished_at_its_cut_off_alone(read, cells, plateau):
    rows = [row[:3] for row in realistic([2], cells=cells, plateau=plateau) if row[1] < 0]
    header = ("time", "current", "voltage")
    assert capacities(read(as_text([header, *rows]))) == pytest.approx([2], rel=5e-3)
    for share in (0.3, 0.6, 0.9):
        with pytest.raises(InputError, match="no finished discharge, as the samples stop at"):
            read(as_text([header, *rows[: int(share * len(rows))]]))


def test_files_of_one_discharge_each_may_be_equal_or_unfinished(tmp_path, caplog):
    for place, run in enumerate(discharges(cycler([2, 2, 1.9, 1.9], samples=500))):
        rows = [[step_s(p), p.amps, p.volts] for p in run[: 200 if place == 3 else None]]
        (tmp_path / f"{place}.csv").write_text(as_text([TIV.split("|"), *rows]))
    assert capacities(read_histories(tmp_path, join=True)) == pytest.approx([2, 2, 1.9], rel=5e-3)
    assert "3.csv: found no finished discharge" in caplog.text


def test_a_drive_cycle_gives_its_net_charge(shared):
    folder = shared / "data/field/drives"
    for run in list(csv.DictReader((folder / "index.csv").read_text().splitlines()))[::4]:
        read_ah = capacities(read_histories(folder / f"{run['file']}.csv.gz"))
        assert read_ah == pytest.approx([float(run["delivered_ah"])], rel=5e-3)
