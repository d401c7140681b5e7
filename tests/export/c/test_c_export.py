"""The export of the C, and what it asks of a compiler and a processor. The Cortex-M4 is emulated."""

import subprocess
import sys
from pathlib import Path

import pytest

from benchmarks import c_export
from edge_rul import ExportError, load
from edge_rul.models.ageing import posterior
from edge_rul_export.c import export_c, generation
from edge_rul_export.c.check import check_against_python
from tests.export.c.programs import HERE, MODELS, STRICT, built, run
from tests.support import GOLDEN, in_process


@pytest.mark.parametrize("name", ["general", "trained", "signals"])
def test_misuse_is_refused_and_changes_nothing(name):
    assert run(built(name, HERE / "misuse.c")) == b""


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
    assert needed <= {"asinhf", "cosf", "expf", "floorf", "logf", "powf", "sincosf", "sinf", "sqrtf"}


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
def test_maths_that_cannot_see_nan_does_not_compile(flag):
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
    monkeypatch.setattr(posterior, "FASTER", 0.625)
    export_c(load(), tmp_path, check=False)
    assert "#define POSTERIOR_FASTER 0.625f\n" in (tmp_path / "edge_rul_model.h").read_text()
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
    for readings in c_export.worst_cases():
        footprint = c_export.on_cortex_m4(load(), tmp_path, readings, every=29)
        assert footprint.agreement.agreeing == footprint.agreement.compared >= 9
        assert footprint.flash_bytes <= 96 * 1024
        assert (footprint.global_ram_bytes, footprint.cell_bytes <= 4 * 1024) == (0, True)
        assert 1000 < footprint.stack_bytes <= 8 * 1024
        assert 1_000_000 < footprint.instructions <= 30_000_000
