"""Run mutmut on the code that splits and scores: python tools/scripts/mutate.py [PART...]

mutmut makes one small change at a time and runs the tests. A change that no test notices survives. The script prints
each survivor that harmless_mutants.toml does not explain, and each entry there that is out of date, and fails if there
is any. It works on a temporary copy.
"""

import argparse
import ast
import json
import os
import random
import shutil
import subprocess
import sys
import tempfile
import tomllib
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[2]
_PACKAGES = ["edge_rul", "export/edge_rul_export", "firmware_bridge/edge_rul_bridge", "tools/edge_rul_cli"]
_TEST_MATERIAL = ["tests", "examples", "tools/scripts", "tools/benchmarks"]
_HARMLESS = Path(__file__).with_name("harmless_mutants.toml")
_UNNOTICED = ("survived", "no tests")


class Part(NamedTuple):
    """Source files, each with patterns for the functions to mutate, and the quick tests that should notice."""

    functions: dict[str, list[str]]
    tests: list[str]


PARTS = {
    "splitting": Part(
        {
            "edge_rul_export/evaluation/cross_validation.py": ["evaluate", "naive_runs", "_finished_cells", "_fold"],
            "edge_rul_export/recursive/backtest.py": ["folds", "backtests"],
            "edge_rul_export/recursive/series.py": ["causal_examples"],
            "edge_rul_export/replication/records.py": ["read", "until", "siblings", "_is_no_dropout"],
            "edge_rul_export/replication/protocols.py": [
                *("first_tested", "_studies", "_as_published", "_open_loop"),
                *("_trained_on_the_past", "_from_the_past", "_repeating"),
            ],
            "edge_rul_export/fleet/method.py": ["held_out*", "_group_numbers"],
            "edge_rul_export/fleet/general.py": ["held_out*", "typed"],
            "edge_rul_export/fleet/lstm_head.py": ["predict_held_out", "_rows_of_each_network"],
            "edge_rul_export/fleet/kernel_head.py": ["predict_held_out", "_solutions"],
            "edge_rul_export/signals/kernel.py": ["held_out"],
        },
        [
            "tests/leaks",
            "tests/export/test_fold_bookkeeping.py",
            "tests/export/test_replicate_rows.py",
            "tests/export/recursive/test_backtest.py",
            "tests/export/fleet/test_folds.py",
            "tests/export/signals/test_signal_scores.py",
        ],
    ),
    "scoring": Part(
        {
            "edge_rul_export/evaluation/scoring.py": ["*"],
            "edge_rul_export/evaluation/baselines.py": ["*"],
            "edge_rul_export/recursive/backtest.py": ["calibrated_band", "scores", "_*"],
            "edge_rul_export/replication/records.py": ["life_cycles", "figures", "first_below"],
            "edge_rul_export/life.py": ["*"],
            "edge_rul_export/fleet/calibration.py": ["*"],
            "edge_rul_export/signals/selection.py": ["*"],
        },
        [
            *(f"tests/export/test_{name}.py" for name in ("scoring", "score_edges", "life")),
            "tests/export/recursive/test_backtest.py",
            "tests/export/fleet/test_calibration.py",
            "tests/export/signals/test_signal_scores.py",
        ],
    ),
}


class Survivor(NamedTuple):
    """A mutant that no test noticed, with the line that it changed."""

    name: str
    function: str
    before: str
    after: str


class _Undecorate(ast.NodeTransformer):
    """mutmut passes over a decorated function, such as a property, so each decorator becomes a call after it."""

    def visit_FunctionDef(self, node: ast.FunctionDef) -> list[ast.stmt]:
        decorators = [ast.unparse(each) for each in reversed(node.decorator_list)]
        if decorators in (["classmethod"], ["staticmethod"]):
            return [node]
        node.decorator_list = []
        return [node, *(ast.parse(f"{node.name} = {decorator}({node.name})").body[0] for decorator in decorators)]


def prepare(work: Path, part: Part) -> None:
    """Copy the packages side by side, since mutmut takes a module's name from its path."""
    for folder in [*_PACKAGES, *_TEST_MATERIAL]:
        name = folder if folder in _TEST_MATERIAL else Path(folder).name
        shutil.copytree(ROOT / folder, work / name, ignore=shutil.ignore_patterns("__pycache__"))
    for path in (path for pattern in part.functions for path in work.glob(pattern)):
        path.write_text(ast.unparse(_Undecorate().visit(ast.parse(path.read_text()))))
    settings = {
        "source_paths": [Path(folder).name for folder in _PACKAGES],
        "also_copy": _TEST_MATERIAL,
        "only_mutate": list(part.functions),
        "pytest_add_cli_args_test_selection": part.tests,
        # That plugin collects garbage after every run, which takes longer than most of the tests.
        "pytest_add_cli_args": ["--import-mode=importlib", "--tb=line", "-p", "no:unraisableexception"],
        # The wording of messages and progress reports is not what is being checked.
        "disable_mutation_types": ["string"],
        "do_not_mutate_patterns": [r"^\s*progress\("],
        "process_isolation": "forkserver",  # so that no mutant inherits a cache from an unmutated run
        "timeout_multiplier": 5,
    }
    lines = ["[tool.mutmut]", *(f"{key} = {json.dumps(value)}" for key, value in settings.items())]
    (work / "pyproject.toml").write_text("\n".join([*lines, "[tool.pytest.ini_options]", 'pythonpath = ["."]']))


def mutant_patterns(part: Part) -> list[str]:
    """mutmut names a mutant MODULE.x_FUNCTION__mutmut_N, with other separators around a class."""
    return [
        f"{path.removesuffix('.py').replace('/', '.')}.x{prefix}{function}__mutmut_*"
        for path, functions in part.functions.items()
        for function in functions
        for prefix in ("_", "ǁ*ǁ")
    ]


def run(work: Path, patterns: Sequence[str], only: str, sample: int | None, jobs: int) -> tuple[dict[str, str], int]:
    """The status of each mutant that was run, and how many match the patterns."""
    environment = {"EDGE_RUL_SHARED": str(ROOT.parent / "shared"), **os.environ}

    def mutmut(*arguments: str) -> subprocess.CompletedProcess[str]:
        command = [sys.executable, "-m", "mutmut", *arguments]
        return subprocess.run(command, cwd=work, env=environment, capture_output=True, text=True)

    def statuses() -> dict[str, str]:
        lines = mutmut("results", "--all", "true").stdout.splitlines()
        return dict(line.strip().split(": ") for line in lines if "__mutmut_" in line)

    # mutmut has no command that only lists its mutants, but asked for one that does not exist it writes them and stops.
    done = mutmut("run", "--max-children", str(jobs), "none")
    matching = [name for name in statuses() if any(fnmatchcase(name, pattern) for pattern in patterns)]
    wanted = [name for name in matching if fnmatchcase(function_of(name), only)]
    chosen = random.Random(0).sample(wanted, min(sample or len(wanted), len(wanted)))
    if not chosen or (done := mutmut("run", "--max-children", str(jobs), *chosen)).returncode:
        sys.exit(f"mutmut ran no mutant:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return {name: status for name, status in statuses().items() if name in chosen}, len(matching)


def survivors(work: Path, names: Sequence[str]) -> Iterator[Survivor]:
    for module in dict.fromkeys(name.rpartition(".")[0] for name in names):
        tree = ast.parse((work / "mutants" / f"{module.replace('.', '/')}.py").read_text())
        functions = {node.name: node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)}
        for name in (name for name in names if name.rpartition(".")[0] == module):
            mutant = name.rpartition(".")[2]
            stem = mutant.partition("__mutmut_")[0]
            original, mutated = (
                ast.unparse(functions[each]).replace(each, "").splitlines() for each in (f"{stem}__mutmut_orig", mutant)
            )
            changed = (pair for pair in zip(original, mutated, strict=False) if pair[0] != pair[1])
            before, after = next(changed, (original[-1], ""))
            yield Survivor(name, function_of(name), before.strip(), after.strip())


def function_of(name: str) -> str:
    """MODULE.FUNCTION or MODULE.CLASS.FUNCTION, from a mutant's name."""
    module, mutant = name.split(".")[-2:]
    return f"{module}.{mutant.partition('__mutmut_')[0][2:].replace('ǁ', '.')}"


def describes(entry: str, survivor: Survivor) -> bool:
    """Whether making the change of `FUNCTION: OLD -> NEW` in one place gives exactly this mutant."""
    function, _, change = entry.partition(": ")
    old, _, new = change.partition(" -> ")
    line = survivor.before
    places = (place for place in range(len(line)) if line.startswith(old, place))
    return function == survivor.function and any(
        line[:at] + new + line[at + len(old) :] == survivor.after for at in places
    )


def report(part: str, statuses: dict[str, str], count: int, found: Sequence[Survivor], entries: Sequence[str]) -> bool:
    """Print what needs attention, and return whether anything does."""
    unused, unexplained = list(entries), []
    for survivor in found:
        if entry := next((entry for entry in unused if describes(entry, survivor)), None):
            unused.remove(entry)
        else:
            unexplained.append(survivor)
            print(f"{survivor.name}\n  - {survivor.before}\n  + {survivor.after}")
    functions = set(map(function_of, statuses)) if len(statuses) == count else set()
    outdated = [entry for entry in unused if entry.partition(": ")[0] in functions]
    for entry in outdated:
        print(f"listed as harmless, but no such mutant survives: {entry}")
    killed = sum(status in ("killed", "timeout") for status in statuses.values())
    undecided = len(statuses) - killed - len(found)
    print(
        f"{part}: {len(statuses)} of {count} mutants run, {killed} killed, "
        f"{len(found) - len(unexplained)} harmless, {len(unexplained)} unexplained, {undecided} without a verdict"
    )
    return bool(unexplained or outdated or undecided)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument(
        "--sample", type=int, metavar="N", help="run only N mutants of each part, drawn with a fixed seed"
    )
    parser.add_argument("--only", default="*", metavar="PATTERN", help="only these functions, such as 'tally.Tally.*'")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"there is no part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    entries = [entry for group in tomllib.loads(_HARMLESS.read_text())["harmless"] for entry in group["mutants"]]
    failed = False
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            prepare(work := Path(folder), PARTS[name])
            statuses, count = run(work, mutant_patterns(PARTS[name]), arguments.only, arguments.sample, arguments.jobs)
            found = list(survivors(work, [mutant for mutant, status in statuses.items() if status in _UNNOTICED]))
        failed |= report(name, statuses, count, found, entries)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main())
