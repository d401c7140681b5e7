"""Soaks the real `edge-rul monitor` with simulated cells, on Linux. It exits 1 if a promise is broken.

python tools/benchmarks/soak.py kills --count 2000
python tools/benchmarks/soak.py memory --readings 200000
"""

import json
import os
import random
import re
import shutil
import signal
import sqlite3
import subprocess
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import closing, suppress
from datetime import datetime, timedelta
from importlib import import_module
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import click

from edge_rul import Estimator, load
from edge_rul.simulation import simulated_cell
from edge_rul.state import read_state_histories, read_state_status
from edge_rul.state.database import ADDED_COLUMNS, format_version, journal_of
from edge_rul.state.reading import DATABASE_NAME
from edge_rul_cli.main import main

ARGUMENTS = ["monitor", "--stdin", "--json", "--rated-ah", "2"]
MONITOR = [sys.executable, "-m", "edge_rul_cli", *ARGUMENTS]
CELLS = 4
READINGS_PER_KILL = 60
KILLS_PER_ROUND = 10  # a restart reads the whole history, so one long history would make the kills ever dearer
MOST_GROWTH_MB = 2.0


@click.group(help=__doc__)
def soak() -> None:
    pass


@soak.command()
@click.option("--count", default=2000, show_default=True)
@click.option("--seed", default=0, show_default=True)
def kills(count: int, seed: int) -> None:
    """SIGKILL the monitor at random moments, and compare with a run that was left alone.

    Each round of ten kills starts from a state of format 1. To make a kill cheap, the monitor is forked from this
    process, which has already imported it.
    """
    chance = random.Random(seed)
    lines = list(simulated_lines(CELLS, cycles=READINGS_PER_KILL * (KILLS_PER_ROUND + 2) // CELLS))
    expected = subprocess.run(MONITOR, input=b"".join(lines), capture_output=True, check=True).stdout.splitlines()
    for module in ("edge_rul_cli.commands.monitor", "edge_rul_bridge.monitor.loop", "edge_rul_bridge.monitor.outlet"):
        import_module(module)
    Estimator(load(), rated_ah=2).update(1, 2)
    tally: Counter[str] = Counter()
    with TemporaryDirectory() as folder:
        old_state, state = Path(folder, "old"), Path(folder, "state")
        write_format_1(old_state, lines[:READINGS_PER_KILL])
        for done in range(0, count, KILLS_PER_ROUND):
            shutil.copytree(old_state, state)
            tally += kill_round(state, min(KILLS_PER_ROUND, count - done), lines, expected, chance)
            shutil.rmtree(state)
    click.echo(
        f"{count} kills, {tally['writing']} of them in mid-write and {tally['migrating']} of those in the migration, "
        f"over {tally['printed']:,} printed readings: "
        "none lost or stored twice, and every estimate equals the uninterrupted run's"
    )


@soak.command()
@click.option("--readings", default=200_000, show_default=True)
@click.option("--cells", default=10, show_default=True)
@click.option("--state/--no-state", "keeps_state", default=True, show_default=True)
def memory(readings: int, cells: int, keeps_state: bool) -> None:
    """Stream readings through one monitor, and note its resident memory after each tenth of them."""
    resident_mb = []
    with TemporaryDirectory() as state, start(MONITOR + ["--state", state] * keeps_state) as process:
        assert process.stdin and process.stdout
        cycles = readings // cells
        threading.Thread(target=send, args=(process.stdin, simulated_lines(cells, cycles), 0), daemon=True).start()
        for tenth in range(1, 11):
            for _ in range(cells * cycles // 10):
                require(bool(process.stdout.readline()), "the monitor ended early")
            resident_kb = re.findall(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())[0]
            resident_mb.append(int(resident_kb) / 1024)
            click.echo(f"{tenth * (cells * cycles // 10):>9,} readings  {resident_mb[-1]:.1f} MB")
        process.terminate()
    require(resident_mb[-1] - resident_mb[0] <= MOST_GROWTH_MB, "memory grew")


def simulated_lines(cells: int, cycles: int) -> Iterator[bytes]:
    """Interleaved readings, one an hour, of cells that have not quite reached their end of life."""
    curves = [simulated_cell(rated_ah=2, life_cycles=cycles + 50, seed=seed).capacities_ah for seed in range(cells)]
    for cycle in range(1, cycles + 1):
        taken_at = datetime(2020, 1, 1) + timedelta(hours=cycle)
        for cell, capacities_ah in enumerate(curves):
            yield f"simulated-{cell},{cycle},{capacities_ah[cycle - 1]},{taken_at.isoformat()}\n".encode()


def start(command: list[str]) -> "subprocess.Popen[bytes]":
    return subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)


def send(pipe: IO[bytes], lines: Iterable[bytes], pause_s: float) -> None:
    with suppress(OSError, ValueError):
        for line in lines:
            pipe.write(line)
            pipe.flush()
            if pause_s:
                time.sleep(pause_s)


class Forked:
    """The monitor command in a child of this process."""

    def __init__(self, state: Path) -> None:
        (child_in, to_child), (from_child, child_out) = os.pipe(), os.pipe()
        self._pid = os.fork()
        if self._pid == 0:
            try:
                os.close(to_child)
                for source, target in (child_in, 0), (child_out, 1), (os.open(os.devnull, os.O_WRONLY), 2):
                    os.dup2(source, target)
                sys.argv[1:] = [*ARGUMENTS, "--state", str(state)]
                main()
            except SystemExit as stop:
                os._exit(bool(stop.code))
            finally:
                os._exit(1)
        os.close(child_in)
        os.close(child_out)
        self.stdin, self.stdout = os.fdopen(to_child, "wb", buffering=0), os.fdopen(from_child, "rb")

    def finish(self, *, kill: bool) -> bytes:
        """The rest of its output, after a kill or the end of its input."""
        if kill:
            os.kill(self._pid, signal.SIGKILL)
        else:
            self.stdin.close()
        with self.stdout:
            output = self.stdout.read()
        status = os.waitstatus_to_exitcode(os.waitpid(self._pid, 0)[1])
        require(status == -signal.SIGKILL * kill, "the monitor failed by itself")
        return output


def write_format_1(state: Path, lines: list[bytes]) -> None:
    subprocess.run([*MONITOR, "--state", state], input=b"".join(lines), capture_output=True, check=True)
    with closing(sqlite3.connect(state / DATABASE_NAME)) as database:
        drops = "".join(
            f"ALTER TABLE {table} DROP COLUMN {column.split()[0]};"
            for tables in ADDED_COLUMNS.values()
            for table, columns in tables.items()
            for column in columns.split(", ")
        )
        database.executescript(
            f"{drops} DELETE FROM settings WHERE name NOT IN ('model', 'rated_ah', 'eol_ah');"
            "UPDATE batteries SET estimated_with = 'another'; PRAGMA user_version = 1;"
        )
    journal_of(state / DATABASE_NAME).unlink(missing_ok=True)


def kill_round(
    state: Path, count: int, lines: list[bytes], expected: list[bytes], chance: random.Random
) -> Counter[str]:
    position = {estimate: index for index, estimate in enumerate(expected)}
    shown = stored = READINGS_PER_KILL
    tally: Counter[str] = Counter()
    is_old = True
    for _ in range(count):
        # Like firmware, the sender goes back to a little before the last estimate that it saw.
        backlog = lines[max(0, shown - chance.randrange(20)) : stored + 1]
        new = lines[stored + 1 : stored + READINGS_PER_KILL]
        printed = run_until_killed(state, backlog, new, chance, in_first_write=is_old and chance.random() < 0.8)
        require(all(line in position for line in printed), "an estimate differs from the uninterrupted run's")
        shown = max([shown, *(position[line] + 1 for line in printed)])
        # A copy is examined, so that it falls to the next monitor to undo an unfinished write.
        copy = Path(shutil.copytree(state, state.with_name("copy")))
        stored = stored_count(copy, lines)
        require(stored >= shown, "a reading whose estimate was printed is lost")
        with closing(sqlite3.connect(copy / DATABASE_NAME)) as database:
            is_old = format_version(database) == 1
        shutil.rmtree(copy)
        tally.update(writing=is_writing(state), migrating=is_writing(state) and is_old)
    monitor = Forked(state)
    send(monitor.stdin, lines[: stored + CELLS], 0)
    monitor.finish(kill=False)
    require(stored_count(state, lines) == stored + CELLS, "a reading is missing")
    final = [status.estimate and status.estimate.to_dict() for status in read_state_status(state)]
    require(all(json.loads(line) in final for line in expected[stored : stored + CELLS]), "the final estimates differ")
    return tally + Counter(printed=shown - READINGS_PER_KILL)


def run_until_killed(
    state: Path, backlog: list[bytes], lines: list[bytes], chance: random.Random, *, in_first_write: bool
) -> list[bytes]:
    """The whole lines that the monitor printed. A fifth of the other kills fall around its start."""
    monitor, output = Forked(state), b""
    send(monitor.stdin, backlog, 0)
    sender = threading.Thread(target=send, args=(monitor.stdin, lines, 0.002))
    sender.start()
    if in_first_write:
        # After a kill in mid-write, the monitor first undoes that write.
        for wanted in False, True:
            deadline_s = time.monotonic() + 5
            while is_writing(state) != wanted and time.monotonic() < deadline_s:
                time.sleep(0.0001)
        time.sleep(chance.uniform(0, 0.0005))
    elif chance.random() < 0.2:
        time.sleep(chance.uniform(0, 0.15))
    else:
        output = b"".join(monitor.stdout.readline() for _ in range(chance.randrange(1, len(lines) // 2)))
        time.sleep(chance.uniform(0, 0.01))
    output += monitor.finish(kill=True)
    sender.join()
    monitor.stdin.close()
    return output.split(b"\n")[:-1]


def is_writing(state: Path) -> bool:
    """Whether the journal holds a write that is not finished. SQLite clears its header to finish one."""
    with suppress(FileNotFoundError), journal_of(state / DATABASE_NAME).open("rb") as journal:
        return any(journal.read(28))
    return False


def stored_count(state: Path, lines: list[bytes]) -> int:
    """How many readings are stored. They must be exactly the first that were sent."""
    stored = [f"{each.cell},{row.cycle},{row.capacity_ah}" for each in read_state_histories(state) for row in each]
    sent = [line.decode().rpartition(",")[0] for line in lines[: len(stored)]]
    require(sorted(stored) == sorted(sent), "the stored readings are not those that were sent")
    return len(stored)


def require(promise_kept: bool, failure: str) -> None:
    if not promise_kept:
        raise click.ClickException(failure)


if __name__ == "__main__":
    soak()
