"""A running monitor and a pluggable pseudo-terminal."""

import json
import os
import select
import subprocess
import threading
import time
import tty
from unittest.mock import ANY

from edge_rul import Estimator, load
from edge_rul.simulation import simulated_cell
from edge_rul.state import read_state_histories
from tests.support import EDGE_RUL, edge_rul, json_lines

ROWS = [reading[:2] for reading in simulated_cell(rated_ah=2, life_cycles=300)]


def text(rows, prefix=""):
    return "".join(f"{prefix}{cycle},{capacity_ah}\n" for cycle, capacity_ah in rows)


def expected(rows, *, cell="cell", rated_ah=2, eol_ah=None):
    estimator = Estimator(load(), rated_ah=rated_ah, eol_ah=eol_ah, cell=cell)
    return [estimator.update(*row).to_dict() | {"time": ANY} for row in rows]  # a monitor notes when each arrives


def piped(lines, *flags):
    """The estimates of one whole run on standard input."""
    return json_lines(edge_rul("monitor", "--stdin", "--json", "--rated-ah", 2, *flags, stdin=lines).stdout)


def stored(state):
    return {history.cell: [reading[:2] for reading in history] for history in read_state_histories(state)}


def wait_for(condition, describe=str):
    deadline = time.monotonic() + 90
    while not (result := condition()):
        assert time.monotonic() < deadline, describe()
        time.sleep(0.01)
    return result


class Running:
    """The real command, with its output collected as it comes."""

    def __init__(self, *flags, **options):
        command = [*EDGE_RUL, "monitor", "--json", *map(str, flags)]
        pipe = subprocess.PIPE
        self.process = subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, text=True, **options)
        self._output, self._log = [], []
        self._readers = [
            threading.Thread(target=lines.extend, args=(stream,), daemon=True)
            for lines, stream in ((self._output, self.process.stdout), (self._log, self.process.stderr))
        ]
        for reader in self._readers:
            reader.start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()

    @property
    def log(self):
        return "".join(self._log)

    @property
    def printed(self):
        return len(self._output)

    def write(self, lines):
        self.process.stdin.write(lines)
        self.process.stdin.flush()

    def estimates(self, count):
        self._wait(lambda: len(self._output) >= count)
        return [json.loads(line) for line in self._output]

    def logged(self, words, times=1):
        self._wait(lambda: self.log.count(words) >= times)

    def stop(self, signal=15):
        self.process.send_signal(signal)
        status = self.process.wait(90)
        for reader in self._readers:
            reader.join()
        assert "Traceback" not in self.log
        return status

    def _wait(self, condition):
        wait_for(lambda: condition() or not any(reader.is_alive() for reader in self._readers), lambda: self.log)
        assert condition(), self.log


class Port:
    """A pseudo-terminal behind a symbolic link, as udev gives a USB adapter a lasting name."""

    def __init__(self, path):
        self.path = path
        self._ends = ()

    def plug(self, waiting=b""):
        self._ends = os.openpty()
        tty.setraw(self._ends[1])
        self.write(waiting)
        self.path.symlink_to(os.ttyname(self._ends[1]))

    def unplug(self):
        self.path.unlink(missing_ok=True)
        for end in self._ends:
            os.close(end)
        self._ends = ()

    def write(self, data):
        data = memoryview(data.encode() if isinstance(data, str) else data)
        while data:
            data = data[os.write(self._ends[0], data[:1024]) :]

    def read(self):
        return os.read(self._ends[0], 65536) if select.select(self._ends[:1], [], [], 0)[0] else b""

    def read_until(self, ending):
        received = bytearray()
        wait_for(lambda: received.extend(self.read()) or ending in received, lambda: received)
        return bytes(received)
