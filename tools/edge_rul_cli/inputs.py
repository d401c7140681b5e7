"""How the subcommands hand their files and flags to the library."""

import shlex
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from edge_rul.errors import InputError
from edge_rul.files import PackLogError
from edge_rul.history import History
from edge_rul.prediction import Subject, subjects_of
from edge_rul.prediction.sources import find_batteries
from edge_rul_cli.options.common import combined, eol_percent_option, known_options, model_options, rated_wh_option
from edge_rul_cli.options.files import file_options
from edge_rul_cli.options.packs import pack_options

_MOST_GUESSED_CELLS = 16  # of more, the voltage does not tell the number to within one

input_options = combined(file_options, pack_options)
"""The flags that `read_cells` takes."""

estimation_options = combined(
    model_options,
    rated_wh_option,
    eol_percent_option,
    known_options,
    input_options,
)
"""The flags that `take_subjects` takes."""


def read_cells(paths: Iterable[Path], rated_ah: float | None, **flags: Any) -> list[History]:
    with advising_commands(has_rating=bool(rated_ah or flags.get("rated_wh"))):
        return [found.history for found in find_batteries(paths, rated_ah, **flags)]


def take_subjects(paths: Iterable[Path], *, model_path: Path | None, tested: Any, **flags: Any) -> list[Subject]:
    with advising_commands(has_rating=bool(flags["rated_ah"] or flags["rated_wh"] or model_path)):
        return subjects_of(paths, model=model_path, tested=tested or None, **flags)


@contextmanager
def advising_commands(*, has_rating: bool) -> Iterator[None]:
    """For a log of partial cycles, give the commands that would measure it."""
    try:
        yield
    except PackLogError as error:
        raise InputError(_advice(error, has_rating=has_rating)) from error


def _advice(error: PackLogError, *, has_rating: bool) -> str:
    """From the arguments of the command that did not measure it."""
    unit = error.unit
    command = f"edge-rul {shlex.join(sys.argv[1:])}{'' if has_rating else f' --rated-{unit.lower()} {unit.upper()}'}"
    commands = [f"'{command} --capacity-from soc' (which relies on the BMS)"] if error.has_soc else []
    if error.guesses:
        chemistry, cells = next(iter(error.guesses.items()))
        is_sure = cells <= _MOST_GUESSED_CELLS
        guesses = ", or ".join(f"{count} if {name}" for name, count in error.guesses.items())
        by_voltage = f"'{command} --chemistry {chemistry} --cells {cells if is_sure else 'N'}'"
        commands.insert(
            0 if is_sure else 1, f"{by_voltage} (check the chemistry and the cells in series: about {guesses})"
        )
    found = f"{error.path}: a pack's log of partial cycles, whose discharges are not capacities"
    return f"{found}; run {' or '.join(commands)}" if commands else f"{found}; export it with the voltage or the SoC"
