"""The built wheel, outside the checkout, in an environment that holds the base dependencies, or one extra's, alone."""

import os
import subprocess
import sys
import venv
import zipfile
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path
from threading import Thread

import pytest
from packaging.requirements import Requirement

from tests.support import ROOT, json_lines

# Fails the run if Python opens a socket, or if onnxruntime is imported with its telemetry on.
WATCHED_MAIN = """
import os, sys
def watch(event, arguments):
    if event.startswith("socket.") or (
        event == "import" and arguments[0] == "onnxruntime" and os.environ.get("ORT_DISABLE_TELEMETRY") != "1"
    ):
        os._exit(99)
sys.addaudithook(watch)
from edge_rul_cli.main import main
main()
"""
ON_A_TERMINAL = "import os; os.environ['TERM'] = 'xterm'"
LOG = "".join(f"{cycle},{2 - 0.002 * cycle:.3f}\n" for cycle in range(1, 31))


def dependencies(name, extra=""):
    for requirement in map(Requirement, distribution(name).requires or []):
        if requirement.marker is None or requirement.marker.evaluate({"extra": extra}):
            yield requirement.name
            yield from dependencies(requirement.name)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    return next(folder.glob("*.whl"))


def install(wheel, folder, extra=""):
    """A new environment with the wheel, and with what its metadata requires for one extra."""
    venv.create(folder / "venv", symlinks=True)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    zipfile.ZipFile(wheel).extractall(packages)
    tops = {
        file.parts[0]: dependency.locate_file(file.parts[0])
        for dependency in map(distribution, set(dependencies("edge-rul", extra)))
        for file in dependency.files
    }
    for top in tops.keys() - {"..", "__pycache__"}:
        (packages / top).symlink_to(Path(tops[top]))
    (folder / "cell.csv").write_text("cycle,capacity_ah\n" + LOG)
    return packages


@pytest.fixture(scope="module")
def site(wheel, tmp_path_factory):
    return install(wheel, tmp_path_factory.mktemp("base"))


def run(site, *arguments, stdin="", before="", stderr=subprocess.PIPE):
    folder = site.parents[3]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "PYTHONPATH"))}
    command = [folder / "venv/bin/python", "-c", before + WATCHED_MAIN, *arguments]
    return subprocess.run(
        command, input=stdin, cwd=folder, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True, timeout=300
    )


def test_the_wheel_holds_what_is_not_code(site):
    assert len(list(site.glob("edge_rul*/py.typed"))) == 4
    assert {"style.css", "refresh.js"} <= {path.name for path in (site / "edge_rul_bridge/web").iterdir()}


def test_demo_predict_and_monitor_run_offline(site):
    demo = run(site, "demo")
    assert (demo.returncode, demo.stderr) == (0, "")
    predicted = run(site, "predict", "cell.csv", "--rated-ah", "2", "--all", "--json")
    monitored = run(site, "monitor", "--stdin", "--rated-ah", "2", "--json", "--state", "state", stdin=LOG)
    assert predicted.returncode == monitored.returncode == run(site, "--help").returncode == 0
    cycles_left = [[line["rul_cycles"] for line in json_lines(done.stdout)] for done in (predicted, monitored)]
    assert len(cycles_left[0]) == 30
    assert cycles_left[0] == cycles_left[1]


def test_it_runs_where_there_is_no_onnxruntime(site):
    arguments = "predict", "cell.csv", "--rated-ah", "2", "--json"
    with_onnx, without = (
        run(site, *arguments),
        run(site, *arguments, before="import sys; sys.modules['onnxruntime'] = None"),
    )
    assert json_lines(without.stdout)[0]["rul_cycles"] == pytest.approx(
        json_lines(with_onnx.stdout)[0]["rul_cycles"], abs=1
    )


@pytest.mark.parametrize(
    ("arguments", "extra"),
    [
        ("train cell.csv --rated-ah 2 -o model.rul", "train"),
        ("evaluate cell.csv --rated-ah 2", "train"),
        ("report cell.csv --rated-ah 2 -o page.png", "report"),
        ("serve state", "web"),
        ("replicate --data .", "train"),
    ],
)
def test_workstation_commands_name_the_extra(site, arguments, extra):
    done = run(site, *arguments.split())
    assert done.returncode == 1
    assert done.stderr.endswith(f'pip install ".[{extra}]"\n')
    assert len(done.stderr.splitlines()) == 1


def test_the_report_extra_is_enough_for_a_report_on_a_terminal(wheel, tmp_path):
    site = install(wheel, tmp_path, "report")
    assert not (site / "torch").exists()
    screen, terminal = os.openpty()
    shown = bytearray()

    def watch():
        with suppress(OSError):  # a pseudo-terminal ends with an error
            while chunk := os.read(screen, 4096):
                shown.extend(chunk)

    (watcher := Thread(target=watch)).start()
    done = run(site, "report", "cell.csv", "--rated-ah", "2", "-o", "page.html", stderr=terminal, before=ON_A_TERMINAL)
    os.close(terminal)
    watcher.join()
    os.close(screen)
    assert done.returncode == 0, shown
    assert b"estimating cell" in shown
    assert "Cycles left" in (tmp_path / "page.html").read_text()


def test_a_workbook_needs_the_files_extra_and_no_more(wheel, site, tmp_path, shared):
    arguments = "convert", shared / "data/files/arbin_xlsx/CS2_35_9_8_10.xlsx"
    assert 'pip install ".[files]"' in run(site, *arguments).stderr
    done = run(install(wheel, tmp_path, "files"), *arguments)
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) > 3


def test_the_train_extra_brings_the_other_workstation_extras():
    assert {*dependencies("edge-rul", "report"), *dependencies("edge-rul", "files")} < {
        *dependencies("edge-rul", "train")
    }
