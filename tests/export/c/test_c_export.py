"""The exported C, against the Python runtime. The Cortex-M4 is emulated."""

import math
import shutil
import subprocess
import sys
from pathlib import Path
from typing import get_args

import numpy as np
import pytest

from benchmarks import c_export
from edge_rul import Estimator, ExportError, load
from edge_rul.estimate import Status
from edge_rul.files import read_histories
from edge_rul.models.fleet import blend
from edge_rul.simulation import simulated_cell
from edge_rul_export.c import export_c, generation
from edge_rul_export.c.check import LEAST_AGREEING_SHARE, check_against_python, compare
from tests.support import GOLDEN, in_process, unavailable

HERE = Path(__file__).parent
MODELS = {"general": None, "trained": GOLDEN / "bundle-1/fleet.rul", "signals": GOLDEN / "bundle-2/signals.rul"}
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]
SANITISED = ["-fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero", "-fno-sanitize-recover=all"]


def run(*words, stdin=b"", **options):
    if not shutil.which(str(words[0])):
        unavailable(f"{words[0]} is not installed")
    done = subprocess.run(list(map(str, words)), input=stdin, capture_output=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """Gives a model's program for one main file, compiled strictly and with the sanitisers."""
    root = tmp_path_factory.mktemp("c")

    def build(name, main="examples/stdin.c"):
        folder, flags = root / name, ["-std=c99", *STRICT, *SANITISED]
        if not folder.exists():
            export_c(load(MODELS[name]), folder, check=False)
            run("gcc", *flags, "-O1", "-c", *folder.glob("*.c"), cwd=folder)
        if not (program := folder / Path(main).stem).exists():
            run("gcc", *flags, "-I", folder, *folder.glob("*.o"), folder / main, "-lm", "-o", program)
        return program

    return build


@pytest.mark.parametrize("name", ["general", "trained"])
@pytest.mark.parametrize(
    ("fleet", "rated_ah", "eol_ah"), [("nasa", 2, 1.4), ("oxford", 0.74, 0.592), ("tju_blend", 2.5, 2)]
)
def test_real_cells_get_pythons_estimates(built, shared, name, fleet, rated_ah, eol_ah):
    model = load(MODELS[name])
    for number, history in enumerate(read_histories(shared / "data/cells" / fleet)[:4]):
        agreeing, compared = compare(model, built(name), history, rated_ah, eol_ah, 1000 if number % 2 else None)
        assert agreeing >= LEAST_AGREEING_SHARE * compared > 0, history.cell


@pytest.mark.parametrize("name", MODELS)
def test_misuse_is_refused_and_changes_nothing(built, name):
    assert run(built(name, HERE / "misuse.c")) == b""


def test_another_models_state_is_refused(built):
    general, trained = (built(name, HERE / "misuse.c") for name in ("general", "trained"))
    state = run(general, "save")
    assert run(general, "restore", stdin=state) == b"done\n"
    assert run(trained, "restore", stdin=state) == b"other model\n"


@pytest.mark.parametrize("seed", range(4))
def test_statuses_and_flags_are_pythons_through_steps_and_dropouts(built, seed):
    random, cycles = np.random.default_rng(seed), np.arange(1, 900, 3)
    capacities_ah = 1.8 - 0.0009 * cycles + random.normal(0, 0.002, len(cycles))
    capacities_ah[100:] += 0.75
    capacities_ah[160:] -= 0.2
    capacities_ah[random.choice(len(cycles), 12)] *= random.uniform(0, 0.9, 12)
    capacities_ah[0] *= [1.07, 0.0, 1.2, 1.0][seed]
    lines = "".join(f"{cycle} {ah}\n" for cycle, ah in zip(cycles, capacities_ah, strict=True))
    printed = run(built("general", HERE / "statuses.c"), stdin=lines.encode()).decode().splitlines()
    estimator, seen = Estimator(load(), rated_ah=2), set()
    for cycle, capacity_ah, line in zip(cycles, capacities_ah, printed, strict=True):
        status, bits, soh, eol_cycle = map(float, line.split())
        estimate = estimator.update(cycle, capacity_ah)
        flags = [
            flag for bit, flag in enumerate(["outlier", "unfamiliar", "too_early", "restarted"]) if int(bits) >> bit & 1
        ]
        assert get_args(Status)[int(status)] == estimate.status
        assert set(flags) == {*estimate.flags, *["too_early"] * estimate.too_early}
        assert soh == pytest.approx(estimate.soh or math.nan, abs=1e-4, nan_ok=True)
        assert eol_cycle == pytest.approx(estimate.eol_cycle or -1, rel=0.01)
        seen |= {estimate.status, *flags}
    assert seen >= {"warming_up", "ok", "end_of_life", "outlier", "restarted"}


def test_the_command_checks_itself_and_the_result_is_clean_c_and_cpp(tmp_path):
    run("g++", "--version")
    told = in_process("export-c", MODELS["signals"], "-o", tmp_path).stdout
    assert "were within 1 cycle or 1% of Python's" in told
    run("g++", *STRICT, "-fsyntax-only", "-x", "c++", *tmp_path.rglob("*.c"))
    run("gcc", "-std=c99", *STRICT, "-O2", "-c", *tmp_path.glob("*.c"), cwd=tmp_path)
    run("ld", "-r", *tmp_path.glob("*.o"), "-o", tmp_path / "all")
    symbols = [line.split()[-2:] for line in run("nm", tmp_path / "all").decode().splitlines()]
    assert {kind.upper() for kind, _ in symbols} == {"T", "R", "U"}, "there is a mutable global"
    needed = {name for kind, name in symbols if kind == "U"} - {"memset", "memcpy", "memmove", "__stack_chk_fail"}
    assert needed <= {"asinhf", "expf", "logf", "powf", "sqrtf"}


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_maths_that_cannot_see_nan_does_not_compile(built, flag):
    source = built("general").with_name("edge_rul_estimator.c")
    done = subprocess.run(["gcc", flag, "-fsyntax-only", source], capture_output=True, text=True)
    assert done.returncode
    assert "without -ffast-math" in done.stderr


def test_the_benchmark_starts_without_an_editable_install():
    script = Path(c_export.__file__)
    unlisted = f"import runpy, sys; sys.path = [path for path in sys.path if path != {str(script.parents[1])!r}]"
    run(sys.executable, "-c", f"{unlisted}; runpy.run_path({str(script)!r})")


def test_tuned_numbers_come_from_python_and_a_difference_fails_the_check(tmp_path, monkeypatch):
    run("gcc", "--version")
    monkeypatch.setattr(blend, "LEAST_HALF_WIDTH", 0.625)
    export_c(load(), tmp_path, check=False)
    assert "#define BLEND_LEAST_HALF_WIDTH 0.625f\n" in (tmp_path / "edge_rul_model.h").read_text()
    monkeypatch.undo()
    with pytest.raises(ExportError, match="agree with Python's"):
        check_against_python(load(), tmp_path, ["gcc"])


def test_without_a_compiler_the_export_says_that_it_is_unchecked(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CC", raising=False)
    assert "not checked" in in_process("export-c", "-o", tmp_path / "out").stdout
    assert (tmp_path / "out/examples/stdin.c").is_file()


def test_another_method_is_refused_by_name(tmp_path):
    refusal = in_process("export-c", GOLDEN / "bundle-1/arima-lstm.rul", "-o", tmp_path / "out", expect=1)
    assert "the method arima-lstm cannot be written as C" in refusal.output
    assert not (tmp_path / "out").exists()


def test_a_signals_name_cannot_become_code():
    assert generation._string('r"\\??/*Ω') == r'"r\042\134\077\077\057\052\316\251"'


def test_the_general_model_fits_a_cortex_m4(tmp_path):
    for tool in ("arm-none-eabi-gcc", "qemu-system-arm"):
        run(tool, "--version")
    footprint = c_export.on_cortex_m4(load(), tmp_path, simulated_cell(rated_ah=2.0, life_cycles=280), 2.0)
    assert footprint.agreement.agreeing == footprint.agreement.compared > 800
    assert footprint.flash_bytes <= 96 * 1024
    assert (footprint.global_ram_bytes, footprint.cell_bytes <= 3 * 1024) == (0, True)
    assert 1000 < footprint.stack_bytes <= 4 * 1024
    assert 100_000 < footprint.instructions <= 1_000_000
