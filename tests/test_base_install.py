"""The built wheel, outside the checkout, in an environment that holds the base dependencies and nothing else."""

import os
import subprocess
import sys
import venv
import zipfile
from importlib.metadata import distribution
from pathlib import Path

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
LOG = "".join(f"{cycle},{2 - 0.002 * cycle:.3f}\n" for cycle in range(1, 31))


def base_dependencies(name):
    for requirement in map(Requirement, distribution(name).requires or []):
        if requirement.marker is None or requirement.marker.evaluate({"extra": ""}):
            yield requirement.name
            yield from base_dependencies(requirement.name)


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("base")
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder], cwd=ROOT, check=True)
    venv.create(folder / "venv", symlinks=True)
    (packages,) = folder.glob("venv/lib/*/site-packages")
    zipfile.ZipFile(next(folder.glob("*.whl"))).extractall(packages)
    for dependency in map(distribution, set(base_dependencies("edge-rul"))):
        for top in {file.parts[0] for file in dependency.files} - {"..", "__pycache__"}:
            (packages / top).symlink_to(Path(dependency.locate_file(top)))
    (folder / "cell.csv").write_text("cycle,capacity_ah\n" + LOG)
    return packages


def run(site, *arguments, stdin="", before=""):
    folder = site.parents[3]
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("ORT_", "PYTHONPATH"))}
    command = [folder / "venv/bin/python", "-c", before + WATCHED_MAIN, *arguments]
    return subprocess.run(
        command, input=stdin, cwd=folder, env=environment, capture_output=True, text=True, timeout=300
    )


def test_the_wheel_holds_what_is_not_code(site):
    assert len(list(site.glob("edge_rul*/py.typed"))) == 4
    assert (site / "edge_rul_export/report/style.css").is_file()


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
    "arguments",
    [
        "train cell.csv --rated-ah 2 -o model.rul",
        "evaluate cell.csv --rated-ah 2",
        "report cell.csv --rated-ah 2 -o page.html",
        "replicate --data .",
    ],
)
def test_workstation_commands_name_the_extra(site, arguments):
    done = run(site, *arguments.split())
    assert done.returncode == 1
    assert done.stderr.endswith('pip install ".[train]"\n')
    assert len(done.stderr.splitlines()) == 1
