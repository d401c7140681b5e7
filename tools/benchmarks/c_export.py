"""The exported C: its agreement with Python on public fleets, and its cost on an emulated Cortex-M4.

python tools/benchmarks/c_export.py DATA/cells [FLEET...]
"""

import argparse
import subprocess
import sys
from collections.abc import Sequence
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

from edge_rul import Estimator, History, Model, load
from edge_rul.simulation import simulated_cell
from edge_rul_export.c import export_c
from edge_rul_export.c.check import Agreement, agrees, compare

sys.path.insert(0, str(Path(__file__).parents[1]))  # `scripts` is not installed
from scripts.laboratory_cells import laboratory_cells

_HERE = Path(__file__).parent
_ARM = "arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16 --specs=picolibc.specs"
_MEMORY = "__flash=0", "__flash_size=0x100000", "__ram=0x20000000", "__ram_size=0x40000", "__stack_size=0x8000"
_QEMU = "qemu-system-arm -M mps2-an386 -nographic -nic none -semihosting -icount shift=0 -kernel"
_FUNCTIONS = "init", "update", "absorb", "estimate", "seal", "restore"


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


def on_cortex_m4(model: Model, folder: Path, history: History, rated_ah: float, level: str = "-O2") -> Footprint:
    export_c(model, folder, check=False)
    rated_cycles = len(history)
    (folder / "readings.h").write_text(
        f"#define RATED_AH {rated_ah}\n#define RATED_CYCLES {rated_cycles}\n"
        f"static const int32_t cycles[] = {{{', '.join(map(str, history.cycles))}}};\n"
        f"static const float capacities_ah[] = {{{', '.join(map(str, history.capacities_ah))}}};\n"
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

    estimator, agreeing = Estimator(model, rated_ah=rated_ah, rated_cycles=rated_cycles), 0
    for reading, row in zip(history, rows, strict=True):
        estimate = estimator.update(*reading)
        found = [None if cycles < 0 else cycles for cycles in row[:3]]
        agreeing += sum(map(agrees, found, (estimate.rul_cycles, estimate.rul_low, estimate.rul_high)))
    instructions, stack_bytes, cell_bytes = map(max, list(zip(*rows, strict=True))[3:])
    return Footprint(Agreement(agreeing, 3 * len(rows)), text + data, variables, cell_bytes, stack_bytes, instructions)


def main() -> None:
    from edge_rul_export import train

    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cells", type=Path)
    parser.add_argument("fleets", nargs="*", default=["calce_cs2", "snl_nmc", "tju_nca"])
    arguments = parser.parse_args()
    everyone, general = laboratory_cells(arguments.cells), load()
    with TemporaryDirectory() as scratch:
        for fleet in arguments.fleets:
            cells = [cell for cell in everyone if cell.fleet == fleet]
            rated_ah = cells[0].rated_ah
            trained = train([cell.history for cell in cells], rated_ah=rated_ah).model()
            for name, model in ("general", general), ("trained", trained):
                program = build(model, Path(scratch))
                each = [compare(model, program, cell.history, rated_ah, 0.8 * rated_ah) for cell in cells]
                total = Agreement(*map(sum, zip(*each, strict=True)))
                worst = min(agreeing / compared for agreeing, compared in each)
                print(f"{fleet}, {name} model: {total}; the worst of {len(cells)} cells {worst:.2%}", flush=True)
        history = simulated_cell(rated_ah=2.0, life_cycles=600)
        for name, model, level in ("general", general, "-O2"), ("general", general, "-Os"), (fleet, trained, "-O2"):
            print(f"{name} {level} on an emulated Cortex-M4: {on_cortex_m4(model, Path(scratch), history, 2.0, level)}")


if __name__ == "__main__":
    main()
