"""Simulated cyclers and a minimal xlsx writer, independent of the reader."""

import io
import math
import random
import zipfile
from datetime import datetime, timedelta
from itertools import accumulate
from typing import NamedTuple
from xml.sax.saxutils import escape

import numpy as np

START = datetime(2024, 3, 14, 8)
FADE = [2.0, 1.96, 1.92, 1.88]
LONG = [2 - cycle / 200 for cycle in range(12)]
TOTALS = list(accumulate(LONG))


class Point(NamedTuple):
    """`step_ah` restarts at each step, `cycle_ah` (discharge only) at each cycle, and `total_ah` never."""

    number: int
    cycle: int
    step: int
    state: str
    seconds: float
    amps: float
    volts: float
    step_ah: float
    cycle_ah: float
    total_ah: float
    clock: datetime


def cycler(capacities_ah, *, start=START, samples=20, rest=True):
    """Charge, discharge at 2 A and rest, logged at the end of each interval."""
    points, seconds, total_ah = [], 0.0, 0.0
    for cycle, capacity_ah in enumerate(capacities_ah, 1):
        cycle_ah = 0.0
        steps = [("C", 1.0, 3600 * capacity_ah, 3.4, 4.2), ("D", -2.0, 1800 * capacity_ah, 4.1, 2.7)]
        for step, (state, amps, length_s, from_v, to_v) in enumerate([*steps, ("R", 0, 600, 3.0, 3.3)][: 2 + rest], 1):
            for sample in range(1, samples + 1 if length_s else 0):
                seconds += length_s / samples
                out_ah = capacity_ah / samples * (state == "D")
                cycle_ah, total_ah = cycle_ah + out_ah, total_ah + out_ah
                volts = from_v + (to_v - from_v) * sample / samples
                step_ah = abs(amps) * length_s * sample / samples / 3600
                clock = start + timedelta(seconds=round(seconds))
                counters = step_ah, cycle_ah, total_ah
                points.append(Point(len(points) + 1, cycle, step, state, seconds, amps, volts, *counters, clock))
    return points


def arbin_rows(points):
    header = ["Data_Point", "Test_Time(s)", "Date_Time", "Step_Index", "Cycle_Index", "Current(A)", "Voltage(V)"]
    rows = [[p.number, p.seconds, p.clock, p.step, p.cycle, p.amps, p.volts, p.total_ah] for p in points]
    return [[*header, "Discharge_Capacity(Ah)"], *rows]


def as_text(rows, separator=","):
    return "".join(separator.join(map(str, row)) + "\n" for row in rows)


def table(header, row, separator=",", preamble=""):
    return lambda points: preamble + as_text([header.split("|"), *map(row, points)], separator)


def write_workbook(path, sheets, *, shared=False):
    """`sheets` maps names to rows, or to a sheet's raw XML rows. `shared` is True, or the shared strings' raw XML."""
    strings = {}
    schemas = "http://schemas.openxmlformats.org"
    main, office = f"{schemas}/spreadsheetml/2006/main", f"{schemas}/officeDocument/2006/relationships"

    def relationships(*targets):
        links = (f'<Relationship Id="{key}" Type="{office}/{kind}" Target="{to}"/>' for key, kind, to in targets)
        return f'<Relationships xmlns="{schemas}/package/2006/relationships">{"".join(links)}</Relationships>'

    def cell(place, value):
        if isinstance(value, datetime):
            return f'<c r="{place}" s="1"><v>{(value - datetime(1899, 12, 30)) / timedelta(days=1)}</v></c>'
        if isinstance(value, str) and value and shared:
            return f'<c r="{place}" t="s"><v>{strings.setdefault(value, len(strings))}</v></c>'
        if isinstance(value, str):
            return f'<c r="{place}" t="inlineStr"><is><t>{escape(value)}</t></is></c>' if value else ""
        return f'<c r="{place}"><v>{value}</v></c>'

    def sheet(rows):
        return "".join(
            f'<row r="{line}">{"".join(cell(f"{chr(65 + i)}{line}", value) for i, value in enumerate(row))}</row>'
            for line, row in enumerate(rows, 1)
        )

    listing = "".join(f'<sheet name="{name}" sheetId="{n}" r:id="s{n}"/>' for n, name in enumerate(sheets, 1))
    links = [(f"s{n}", "worksheet", f"worksheets/sheet{n}.xml") for n in range(1, len(sheets) + 1)]
    parts = {
        "_rels/.rels": relationships(("w", "officeDocument", "xl/workbook.xml")),
        "xl/workbook.xml": f'<workbook xmlns="{main}" xmlns:r="{office}"><sheets>{listing}</sheets></workbook>',
        "xl/_rels/workbook.xml.rels": relationships(*links),
        "xl/styles.xml": '<styleSheet><cellXfs><xf numFmtId="0"/><xf numFmtId="22"/></cellXfs></styleSheet>',
    }
    for number, rows in enumerate(sheets.values(), 1):
        body = rows if isinstance(rows, str) else sheet(rows)
        parts[f"xl/worksheets/sheet{number}.xml"] = f"<worksheet><sheetData>{body}</sheetData></worksheet>"
    if shared:
        items = "".join(f"<si><t>{escape(text)}</t></si>" for text in strings)
        parts["xl/sharedStrings.xml"] = f'<sst uniqueCount="{len(strings)}">{items}</sst>' if shared is True else shared
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, xml in parts.items():
            archive.writestr(name, xml)
    return path


def nasa_mat(*, compressed):
    import scipy.io

    steps = np.zeros(4, dtype=[("type", "O"), ("time", "O"), ("data", "O")])
    for place, (kind, capacity) in enumerate([("discharge", 1.9), ("charge", 2), ("discharge", []), ("discharge", 1)]):
        steps[place] = kind, [2008.0, 4, 2 + place, 0, 0, 0], {"Capacity": capacity, "Z": [1j]}
    scipy.io.savemat(file := io.BytesIO(), {"B1": {"cycle": steps}}, do_compression=compressed)
    return b"MATLAB 5.0".ljust(116) + file.getvalue()[116:]


def readings(history):
    return [(cycle, capacity_ah) for cycle, capacity_ah, _ in history]


def realistic(capacities_ah=FADE, *, every_s=30, cells=1, plateau=False, rest_s=600, seed=0):
    """Rows of seconds, amperes, volts and net Ah from a logger with its own rhythm: CC-CV, curved voltage and noise."""
    draw, rows, now_s, net_ah = random.Random(seed), [], 0, 0.0

    def open_circuit_v(soc):
        if plateau:
            return 3.25 + 0.08 * soc - 0.7 * math.exp(-soc / 0.03) + 0.27 * math.exp((soc - 1) / 0.01)
        return 3.45 + 0.75 * soc - 0.5 * math.exp(-soc / 0.05)

    def log(amps, soc):
        nonlocal now_s, net_ah
        now_s, net_ah = now_s + every_s, net_ah + amps * every_s / 3600
        volts = open_circuit_v(soc) + 0.05 * amps + draw.gauss(0, 0.002)
        rows.append((now_s, round(amps * draw.gauss(1, 0.002), 4), round(cells * volts, 3), round(net_ah, 5)))

    for capacity_ah in capacities_ah:
        soc = 0.0
        while (amps := min(1.0, (open_circuit_v(1) - open_circuit_v(soc)) / 0.05)) > 0.05:
            soc = min(soc + amps * every_s / 3600 / capacity_ah, 1)
            log(amps, soc)
        for _ in range(rest_s // every_s):
            log(0, soc)
        samples = round(capacity_ah * 3600 / every_s)
        for sample in range(samples):
            log(-1, 1 - (sample + 1) / samples)
        for _ in range(rest_s // every_s):
            log(0, 0.01)
    return rows


def capacities(histories):
    (history,) = histories
    return history.capacities_ah.tolist()


def column(values, header="cycle,capacity"):
    return as_text([[header], *enumerate(values, 1)])
