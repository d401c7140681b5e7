"""A real monitor and a real server, each a process of its own, on loopback."""

import http.client
import re
import shutil
import subprocess
import time
from contextlib import closing, contextmanager
from datetime import UTC, datetime, timedelta

from tests.support import EDGE_RUL, unavailable

START = datetime(2025, 1, 1, tzinfo=UTC)


def lines(name, cycles, fade_ah=0.002):
    """A 2 Ah battery that is cycled once a day."""
    rows = (
        (name, cycle, f"{2 - fade_ah * cycle:.4f}", (START + timedelta(days=cycle)).isoformat()) for cycle in cycles
    )
    return "".join(",".join(map(str, row)) + "\n" for row in rows)


def eventually(condition, patience_s=60):
    deadline_s = time.monotonic() + patience_s
    while not (result := condition()):
        assert time.monotonic() < deadline_s, "it never came about"
        time.sleep(0.1)
    return result


@contextmanager
def running(*arguments, **pipes):
    with subprocess.Popen([*EDGE_RUL, *map(str, arguments)], text=True, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def monitoring(state):
    """Gives a function that feeds the monitor lines, and returns when they are stored."""
    flags = "--stdin", "--rated-ah", 2, "--state", state
    with running("monitor", *flags, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:

        def feed(text):
            for line in text.splitlines(keepends=True):
                process.stdin.write(line)
                process.stdin.flush()
                assert process.stdout.readline()

        yield feed


class Server:
    def __init__(self, process):
        self.process, said = process, process.stderr.readline()
        found = re.search(r"http://127\.0\.0\.1:(\d+)/", said)
        assert found, said
        self.url, self.port = found[0], int(found[1])

    def ask(self, path="/", method="GET", **headers):
        """The response, with its body as `text`."""
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=60)) as connection:
            connection.request(method, path, headers=headers)
            response = connection.getresponse()
            response.text = response.read().decode()
        return response


@contextmanager
def serving(state):
    with running("serve", state, "--listen", "127.0.0.1:0", stderr=subprocess.PIPE) as process:
        yield Server(process)


def check_metrics(text):
    if not shutil.which("promtool"):
        unavailable("promtool is not installed")
    checked = subprocess.run(["promtool", "check", "metrics"], input=text, text=True, capture_output=True)
    assert (checked.returncode, checked.stdout + checked.stderr) == (0, "")
