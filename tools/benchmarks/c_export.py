"""The exported C: its agreement with Python on cells and packs, and its cost on an emulated Cortex-M4.

python tools/benchmarks/c_export.py DATA/cells [FLEET...] [--packs DATA/field/packs]
"""

import argparse
import csv
import subprocess
import sys
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from edge_rul import Estimator, Model, load
from edge_rul.algorithms.arrays import Floats
from edge_rul.files import read_histories
from edge_rul.history import Reading
from edge_rul.simulation import simulated_cell
from edge_rul_export.c import export_c
from edge_rul_export.c.check import CYCLES, DAYS, HEALTH, STATE, Agreement, agrees, figures_of, paired

sys.path.insert(0, str(Path(__file__).parents[1]))  # `scripts` is not installed
from scripts.laboratory_cells import laboratory_cells

_HERE = Path(__file__).parent
_ARM = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 --specs=picolibc.specs"
_MEMORY = "__flash=0", "__flash_size=0x100000", "__ram=0x20000000", "__ram_size=0x40000", "__stack_size=0x8000"
_QEMU = "qemu-system-arm -M mps2-an386 -nographic -nic none -semihosting -icount shift=0 -kernel"
_FUNCTIONS = "init", "update", "absorb", "estimate", "seal", "restore", "update_reading", "set_calendar"
_RATED_AH = 2.0


class Footprint(NamedTuple):
    """The worst over a history. Flash includes the functions that it takes from the maths library."""

    agreement: Agreement
    flash_bytes: int
    global_ram_bytes: int
    cell_bytes: int
    stack_bytes: int
    instructions: int


def _run(*words: object) -> str:
    done = subprocess.run(list(map(str, words)), input="", capture_output=True, text=True, timeout=600)
    if done.returncode:
        raise RuntimeError(f"{words[0]} failed: {done.stderr}")
    return done.stdout + done.stderr


def build(model: Model, folder: Path, main: Path = Path("examples/stdin.c"), flags: Sequence[str] = ("-O2",)) -> Path:
    """Export a model, and compile it for this computer with one more source file."""
    export_c(model, folder, check=False)
    _run("cc", *flags, "-I", folder, *folder.glob("*.c"), folder / main, "-lm", "-o", folder / main.stem)
    return folder / main.stem


def update_ms(model: Model, folder: Path) -> float:
    program = build(model, folder, _HERE / "c_timing.c")
    return sorted(float(_run(program)) for _ in range(5))[2] / 1000


def worst_cases() -> Iterator[list[Reading]]:
    """A laboratory cell, and a young, noisy pack whose readings rule out few curves. Both are simulated."""
    yield list(simulated_cell(rated_ah=_RATED_AH, life_cycles=300).readings())
    random, start = np.random.default_rng(0), datetime(2024, 1, 1, tzinfo=UTC)
    yield [Reading(day, random.normal(_RATED_AH, 0.04), start + timedelta(day), None, 0.04) for day in range(1, 60)]


def on_cortex_m4(
    model: Model, folder: Path, readings: Sequence[Reading], level: str = "-O2", every: int = 19
) -> Footprint:
    """Absorb all the readings, and make a whole update of `every` so many."""
    export_c(model, folder, check=False)
    fields = [
        (*each[:2], int(each.time.timestamp()) if each.time else 0, each.uncertainty_ah or 0) for each in readings
    ]
    listed = ", ".join("{{{}, {}, {}, {}}}".format(*each) for each in fields)
    (folder / "readings.h").write_text(
        f"#define RATED_AH {_RATED_AH}\n#define EVERY {every}\n"
        f"static const edge_rul_reading readings[] = {{{listed}}};\n"
    )
    compiler = *_ARM.split(), level, "-ffunction-sections", "-fdata-sections"
    linker = *compiler, *(f"-Wl,--defsym={symbol}" for symbol in _MEMORY)
    library, alone, image = (folder / name for name in ("library.o", "alone.elf", "image.elf"))
    _run(*compiler, "-nostdlib", "-r", "-T/dev/null", "-Wl,--no-gc-sections", *folder.glob("*.c"), "-o", library)
    roots = [f"-Wl,-u,edge_rul_cell_{name}" for name in _FUNCTIONS]
    _run(*linker, "-nostartfiles", "-Wl,-e,edge_rul_cell_init", *roots, library, "-lm", "-o", alone)
    text, data, _ = map(int, _run("arm-none-eabi-size", alone).splitlines()[1].split()[:3])
    variables = sum(map(int, _run("arm-none-eabi-size", library).splitlines()[1].split()[1:3]))
    hosted = "--oslib=semihost", "--crt0=hosted"
    _run(*linker, *hosted, "-I", folder, _HERE / "cortex_m4.c", library, "-lm", "-o", image)
    lines = _run(*_QEMU.split(), image).splitlines()
    rows = [list(map(int, line.split())) for line in lines if not line.startswith("qemu")]  # it warns of no network

    estimator = Estimator(model, rated_ah=_RATED_AH)
    expected = np.array([figures_of(estimator.update(*each)) for each in readings][::every], dtype=float)[:, CYCLES]
    found, costs = np.hsplit(np.array(rows), [3])
    agreeing = agrees(np.array([np.where(found < 0, np.nan, found), expected]))
    instructions, stack_bytes, cell_bytes = costs.max(axis=0).tolist()
    agreement = Agreement(int(agreeing.sum()), agreeing.size)
    return Footprint(agreement, text + data, variables, cell_bytes, stack_bytes, instructions)


def _show(title: str, histories: Sequence[Floats], share: float, counts: int) -> None:
    each = [agrees(figures, share, counts) for figures in histories]
    whole, worst = np.concatenate(each), min(own[:, CYCLES].mean() for own in each)
    columns = {"cycles": CYCLES, "days": DAYS, "health": HEALTH, "status and flags": STATE}
    shares = ", ".join(f"{name} {whole[:, own].mean():.3%}" for name, own in columns.items())
    print(f"{title}, {len(whole):,} readings of {len(each)} histories, within {share:.0%} or {counts}:")
    print(f"    {shares}; the worst history's cycles {worst:.1%}", flush=True)


def packs(folder: Path, scratch: Path, every: int) -> None:
    model = load()
    program = build(model, scratch)
    with (folder / "index.csv").open() as index:
        rows = list(csv.DictReader(index))[::every]
    for has_sheet in False, True:
        histories = []
        for row in rows:
            readings = read_histories(folder / f"{row['pack']}.csv")[0].readings()
            sheet = float(row["rated_cycles"]) if has_sheet else None
            histories.append(paired(model, program, readings, rated_ah=float(row["rated_ah"]), rated_cycles=sheet))
        _show(f"packs {'with' if has_sheet else 'without'} the data sheet", histories, 0.03, 2)


def main() -> None:
    from edge_rul_export import train

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path)
    parser.add_argument("fleets", nargs="*", default=["calce_cs2", "snl_nmc", "tju_nca"])
    parser.add_argument("--packs", type=Path, metavar="FOLDER", help="also follow these dated packs")
    parser.add_argument("--every", type=int, default=1, metavar="N", help="follow only every Nth cell and pack")
    arguments = parser.parse_args()
    everyone, general = laboratory_cells(arguments.cells), load()
    with TemporaryDirectory() as scratch:
        if arguments.packs:
            packs(arguments.packs, Path(scratch), arguments.every)
        for fleet in arguments.fleets:
            cells = [cell for cell in everyone if cell.fleet == fleet]
            rated_ah = cells[0].rated_ah
            trained = train([cell.history for cell in cells], rated_ah=rated_ah).model()
            cells = cells[:: arguments.every]
            for name, model in ("general", general), ("trained", trained):
                program = build(model, Path(scratch))
                histories = [paired(model, program, cell.history.readings(), rated_ah=rated_ah) for cell in cells]
                _show(f"{fleet}, {name} model", histories, 0.01, 1)
        for name, model, level in ("general", general, "-O2"), ("general", general, "-Os"), (fleet, trained, "-O2"):
            for readings in worst_cases():
                print(f"{name} {level} on an emulated Cortex-M4: {on_cortex_m4(model, Path(scratch), readings, level)}")


if __name__ == "__main__":
    main()
