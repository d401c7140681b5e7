"""The manual's commands and examples run, its links lead somewhere, and it stays short."""

import doctest
import re
import runpy
import shlex
import subprocess
import sys
from contextlib import ExitStack
from importlib import import_module
from pkgutil import resolve_name
from urllib.request import ProxyHandler, build_opener

import click
import pytest

from edge_rul_cli.main import cli
from tests.support import EDGE_RUL, ROOT, edge_rul, in_process
from tests.test_public_names import NAMES

MANUAL = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
PAGES = [*MANUAL, ROOT / "CONTRIBUTING.md"]
MOST_WORDS = 25_000

# A command that matches none of these is run, so a new example cannot go untested by accident.
SETS_UP_A_MACHINE = r"^(sudo|sudoedit|journalctl|make|pip|python3 -m venv)\b"
NEEDS_A_DEVICE = r"/dev/ttyUSB|socketcan:|--bluetooth|--power-supply|--modbus|mqtts?://|/var/lib/|^openssl"
NEEDS_OUTSIDE_DATA = r"\b(DATA|DIR)\b| (cells|CS2_35)/| (history|vrm|pack)\.csv"
IS_A_BENCHMARK = r"^python (-m )?tools\b"
NOT_RUN = re.compile("|".join([SETS_UP_A_MACHINE, NEEDS_A_DEVICE, NEEDS_OUTSIDE_DATA, IS_A_BENCHMARK]))
SIMULATED_PORT = "/dev/pts/3"
PACKAGES = "edge_rul", "export/edge_rul_export"


def steps(page):
    """Each command or Python block of a page in order, as (language, text, the output that is shown or None)."""
    for language, block in re.findall(r"^```(sh|console|python)\n(.*?)^```", page.read_text(), re.DOTALL | re.M):
        joined = block.replace("\\\n", "")
        if language == "python":
            yield language, block, None
        elif language == "sh":
            yield from (("sh", re.sub(r"\s+# .*", "", line), None) for line in joined.splitlines())
        else:
            yield from (("sh", *example.split("\n", 1)) for example in re.split(r"^\$ ", joined, flags=re.M)[1:])


def runnable(page):
    return [(language, text, shown) for language, text, shown in steps(page) if not NOT_RUN.search(text)]


class Terminal:
    """Types commands as a reader would. One that never ends is left running once it has shown that it works."""

    def __init__(self, stack):
        self.stack, self.port = stack, None

    def run(self, command):
        command = command.replace(SIMULATED_PORT, self.port or SIMULATED_PORT)
        program, *arguments = shlex.split(command)
        if program != "edge-rul" or {"|", "<", ">"} & set(arguments):
            return self.in_shell(command)
        if arguments[0] == "simulate":
            self.port = self.start(arguments).stdout.readline().strip()
            assert self.port.startswith("/dev/")
        elif arguments[0] == "monitor" and "--serial" in arguments:
            monitor = self.start(arguments)
            assert all("health" in monitor.stdout.readline() for _ in range(5))
        elif arguments[0] == "monitor":
            return self.in_shell(command)  # it writes to the real standard output
        elif arguments[0] == "serve":
            server = self.start([*arguments, "--listen", "127.0.0.1:0"], stderr=subprocess.STDOUT)
            address = re.search(r"http://\S+", server.stdout.readline())[0]
            with build_opener(ProxyHandler({})).open(address, timeout=60) as page:
                assert b"health" in page.read().lower()
        elif arguments[0] == "evaluate":
            return in_process(*arguments, "--jobs", 1).stdout  # each further process would import torch again
        else:
            return in_process(*arguments).stdout
        return None

    def in_shell(self, command):
        names = f'edge-rul() {{ {shlex.join(EDGE_RUL)} "$@"; }}; python() {{ {shlex.quote(sys.executable)} "$@"; }}'
        shell = ["bash", "-euo", "pipefail", "-c", f"{names}; {command}"]
        done = subprocess.run(shell, capture_output=True, text=True, timeout=300)
        assert done.returncode == 0, f"{command}\n{done.stderr}"
        return done.stdout

    def start(self, arguments, **options):
        process = subprocess.Popen([*EDGE_RUL, *arguments], stdout=subprocess.PIPE, text=True, **options)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process


@pytest.fixture
def clone(tmp_path, monkeypatch):
    """A folder that has the examples, as the root of a clone does."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    monkeypatch.chdir(tmp_path)


def words_and_numbers(text):
    number = r"\d+(?:\.\d+)?"
    return re.sub(number, "#", text), [float(each) for each in re.findall(number, text)]


@pytest.mark.parametrize("page", [page for page in PAGES if runnable(page)], ids=lambda page: page.name)
def test_a_page_can_be_followed(page, clone):
    variables = {}
    with ExitStack() as stack:
        terminal = Terminal(stack)
        for language, text, shown in runnable(page):
            if language == "python":
                exec(text, variables)
                continue
            printed = terminal.run(text)
            if shown is not None:
                (words, numbers), expected = words_and_numbers(printed), words_and_numbers(shown)
                assert words == expected[0], printed
                assert numbers == pytest.approx(expected[1], abs=1), printed


def test_commands_that_cannot_be_run_here_still_parse():
    commands = [text for page in PAGES for _, text, _ in steps(page) if re.match("edge-rul ", text)]
    commands = [command for command in commands if NOT_RUN.search(command)]
    assert len(commands) > 15
    for command in commands:
        name, *arguments = shlex.split(re.split(" [<>] ", command)[0])[1:]
        cli.get_command(click.Context(cli), name).make_context(name, arguments)


def test_the_scripts_that_the_manual_names_exist():
    named = {name for page in PAGES for name in re.findall(r"\b(?:tools|examples|tests)/[\w/]+\.py", page.read_text())}
    assert len(named) > 10
    assert [name for name in named if not (ROOT / name).exists()] == []


def test_the_example_tables_are_what_their_script_writes(tmp_path):
    script = tmp_path / "simulated_tables.py"
    script.write_text((ROOT / "examples" / script.name).read_text())
    runpy.run_path(str(script), run_name="__main__")
    tables = list(tmp_path.rglob("*.csv"))
    assert tables
    for table in tables:
        assert table.read_text() == (ROOT / "examples" / table.relative_to(tmp_path)).read_text()


def modules_with_examples():
    paths = [path for package in PACKAGES for path in (ROOT / package).rglob("*.py") if ">>> " in path.read_text()]
    names = [path.relative_to(ROOT).as_posix().removeprefix("export/").removesuffix(".py") for path in paths]
    return sorted(name.removesuffix("/__init__").replace("/", ".") for name in names)


@pytest.mark.parametrize("module", modules_with_examples())
def test_the_docstrings_examples_run(module, clone):
    if module.startswith("edge_rul.state"):
        table = "examples/simulated_home.csv"
        edge_rul("monitor", "--state", "home", "--cell", "house", "--rated-ah", 280, "--import", table)
    results = doctest.testmod(import_module(module), optionflags=doctest.ELLIPSIS)
    assert results.attempted and not results.failed


@pytest.mark.parametrize("module", NAMES)
def test_the_reference_has_every_public_name(module):
    listed = re.findall(r"^::: (\S+)", (ROOT / "docs/api.md").read_text(), re.M)
    shown = [resolve_name(name) for name in listed]
    shown += [getattr(each, name) for each in shown for name in getattr(each, "__all__", dir(each))]
    for name in {name.partition(".")[0] for name in NAMES[module].split()} - {"__version__"}:
        assert any(resolve_name(f"{module}:{name}") is each for each in shown), name


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, heading in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if heading:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.M)
            assert heading in [re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings]


def test_the_manual_stays_short():
    assert sum(len(page.read_text().split()) for page in MANUAL) <= MOST_WORDS
