"""Soaks the real `edge-rul monitor` with simulated cells, on Linux. It exits 1 if a promise is broken.

python tools/benchmarks/soak.py kills --count 200
python tools/benchmarks/soak.py memory --readings 1000000
"""

import json
import random
import re
import subprocess
import sys
import threading
import time
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import datetime, timedelta
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

import click

from edge_rul.simulation import simulated_cell
from edge_rul.state import is_state_directory, read_state_histories, read_state_status

MONITOR = [sys.executable, "-m", "edge_rul_cli", "monitor", "--stdin", "--json", "--rated-ah", "2"]
READINGS_PER_KILL = 60
MOST_GROWTH_MB = 2.0


@click.group(help=__doc__)
def soak() -> None:
    pass


@soak.command()
@click.option("--count", default=200, show_default=True)
@click.option("--seed", default=0, show_default=True)
def kills(count: int, seed: int) -> None:
    """SIGKILL the monitor at random moments, and compare with a run that was left alone."""
    chance = random.Random(seed)
    lines = list(simulated_lines(cells=4, cycles=READINGS_PER_KILL * (count + 1) // 4))
    whole_log = b"".join(lines)
    expected = subprocess.run(MONITOR, input=whole_log, capture_output=True, check=True).stdout.splitlines()
    position = {estimate: index for index, estimate in enumerate(expected)}
    shown = stored = in_transaction = 0
    with TemporaryDirectory() as state:
        command = [*MONITOR, "--state", state]
        for _ in range(count):
            # Like firmware, the sender goes back to a little before the last estimate that it saw.
            backlog = lines[max(0, shown - chance.randrange(20)) : stored + 1]
            printed = run_until_killed(command, backlog, lines[stored + 1 : stored + READINGS_PER_KILL], chance)
            require(all(line in position for line in printed), "an estimate differs from the uninterrupted run's")
            shown = max([shown, *(position[line] + 1 for line in printed)])
            journal = Path(state, "state.sqlite3-journal")
            in_transaction += journal.exists() and any(journal.read_bytes()[:28])
            stored = stored_count(state, lines)
            require(stored >= shown, "a reading whose estimate was printed is lost")
        subprocess.run(command, input=whole_log, capture_output=True, check=True)
        require(stored_count(state, lines) == len(lines), "a reading is missing")
        final = [status.estimate and status.estimate.to_dict() for status in read_state_status(state)]
        require(final == [json.loads(line) for line in expected[-4:]], "the final estimates differ")
    click.echo(
        f"{count} kills, {in_transaction} of them in mid-write, over {shown:,} printed readings: "
        "none lost or stored twice, and every estimate equals the uninterrupted run's"
    )


@soak.command()
@click.option("--readings", default=1_000_000, show_default=True)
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


def run_until_killed(
    command: list[str], backlog: list[bytes], lines: list[bytes], chance: random.Random
) -> list[bytes]:
    """The whole lines that the monitor printed. A fifth of the kills fall around its start, the rest in mid-stream."""
    process = start(command)
    assert process.stdin and process.stdout
    output = b""
    if chance.random() < 0.2:
        send(process.stdin, backlog + lines, 0)
        time.sleep(chance.uniform(0, 0.6))
    else:
        send(process.stdin, backlog, 0)
        output = process.stdout.readline()
        threading.Thread(target=send, args=(process.stdin, lines, 0.002), daemon=True).start()
        time.sleep(chance.uniform(0, 0.08))
    process.kill()
    output += process.stdout.read()
    require(process.wait() == -9, "the monitor failed by itself")
    with suppress(OSError):
        process.stdin.close()
    return output.split(b"\n")[:-1]


def stored_count(state: str, lines: list[bytes]) -> int:
    """How many readings are stored. They must be exactly the first that were sent."""
    histories = read_state_histories(state) if is_state_directory(state) else []
    stored = [f"{history.cell},{row.cycle},{row.capacity_ah}" for history in histories for row in history]
    sent = [line.decode().rpartition(",")[0] for line in lines[: len(stored)]]
    require(sorted(stored) == sorted(sent), "the stored readings are not those that were sent")
    return len(stored)


def require(promise_kept: bool, failure: str) -> None:
    if not promise_kept:
        raise click.ClickException(failure)


if __name__ == "__main__":
    soak()
