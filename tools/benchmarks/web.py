"""Speed and memory of `edge-rul serve` on simulated batteries, on Linux: python tools/benchmarks/web.py

A real monitor takes readings while many clients ask for pages without pause. It exits 1 if a promise is broken.
"""

import argparse
import os
import re
import statistics
import subprocess
import sys
import tempfile
import time
import urllib.request
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np

from edge_rul.history import Reading
from edge_rul.state import read_state_histories
from edge_rul.state.rows import StoredReading
from edge_rul.state.store import Store

EDGE_RUL = [sys.executable, "-m", "edge_rul_cli"]
MOST_PAGE_S, MOST_MEMORY_MB = 0.5, 120
START = datetime(2012, 1, 1, tzinfo=UTC)
DIRECT = urllib.request.build_opener(urllib.request.ProxyHandler({}))


def reading(day: int, battery: int = 0, noise_ah: float = 0) -> Reading:
    """Every other battery passes its threshold, which makes its page the dearest."""
    return Reading(day, 100 - (0.005 if battery % 2 else 0.003) * day + noise_ah, START + timedelta(days=day))


def fill(state: Path, batteries: int, readings: int) -> None:
    with Store(state) as store:
        for number in range(batteries):
            battery, noise = store.battery(f"b{number}"), np.random.default_rng(number).normal(0, 0.5, readings)
            for day in range(1, readings + 1):
                store.put(battery, StoredReading.of(reading(day, number, noise[day - 1]), number=day, counter=day))
            store.commit()


def fetch(url: str) -> None:
    with DIRECT.open(url, timeout=300) as response:
        response.read()


def cpu_s(pid: int) -> float:
    return sum(map(int, Path(f"/proc/{pid}/stat").read_text().split()[13:15])) / os.sysconf("SC_CLK_TCK")


def time_pages(url: str, pid: int) -> float:
    """The longest CPU time. No request finds anything that an earlier one left in a cache."""
    longest_s = 0.0
    for kind in ("", "?battery=b{}", "estimates.json", "metrics"):
        costs = []
        for number in range(7):
            time.sleep(1.1)
            before_s, start_s = cpu_s(pid), time.monotonic()
            fetch(url + kind.format(number))
            costs.append((cpu_s(pid) - before_s, time.monotonic() - start_s))
        processor_s, wall_s = map(statistics.median, zip(*costs, strict=True))
        print(f"/{kind.format('N'):16} {processor_s:.2f} s of CPU (at most {max(costs)[0]:.2f}), {wall_s:.2f} s in all")
        longest_s = max(longest_s, max(costs)[0])
    return longest_s


def feed(monitor: "subprocess.Popen[str]", days: range) -> float:
    """The longest wait from sending a reading to its estimate, which is printed only once it is stored."""
    assert monitor.stdin and monitor.stdout
    waits_s = []
    for cycle, capacity_ah, moment, *_ in map(reading, days):
        start_s = time.monotonic()
        print(f"b0,{cycle},{capacity_ah},{moment:%FT%TZ}", file=monitor.stdin, flush=True)
        monitor.stdout.readline()
        waits_s.append(time.monotonic() - start_s)
        time.sleep(0.1)
    return max(waits_s)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in {"batteries": 100, "readings": 5000, "clients": 50, "new-readings": 100}.items():
        parser.add_argument(f"--{name}", type=int, default=default)
    batteries, readings, clients, new = vars(parser.parse_args()).values()
    with tempfile.TemporaryDirectory() as state, ThreadPoolExecutor(clients + 1) as pool:
        fill(Path(state), batteries, readings)
        monitoring = [*EDGE_RUL, "monitor", "--stdin", "--rated-ah", "100", "--state", state]
        subprocess.run(monitoring, input="", check=True)  # it estimates for every battery
        serving, pipe = [*EDGE_RUL, "serve", state, "--listen", "127.0.0.1:0"], subprocess.PIPE
        with (
            subprocess.Popen(monitoring, stdin=pipe, stdout=pipe, text=True) as monitor,
            subprocess.Popen(serving, stderr=pipe, text=True) as server,
        ):
            try:
                assert server.stderr
                (url,) = re.findall(r"http://\S+", server.stderr.readline())
                page_s = time_pages(url, server.pid)
                fetch(f"{url}readings.csv")
                feed(monitor, range(readings + 1, readings + 2))  # the first one makes it replay the history
                alone_s = feed(monitor, range(readings + 2, readings + 22))
                feeding = pool.submit(feed, monitor, range(readings + 22, readings + 22 + new))

                def browse(client: int) -> int:
                    count = 0
                    while not feeding.done():
                        fetch(url + ("", f"?battery=b{client % batteries}", "metrics")[(count + client) % 3])
                        count += 1
                    return count

                requests = sum(pool.map(browse, range(clients)))
                peak_mb = int(re.findall(r"VmHWM:\s*(\d+)", Path(f"/proc/{server.pid}/status").read_text())[0]) / 1024
            finally:
                server.terminate()
                monitor.communicate()
        lost = readings + 21 + new - len(read_state_histories(state, cell="b0")[0])
    print(f"{clients} clients made {requests:,} requests, and {lost} of {new} new readings were lost")
    print(f"a reading waited at most {feeding.result():.2f} s, against {alone_s:.2f} s without clients")
    print(f"the server's peak memory was {peak_mb:.0f} MB")
    sys.exit(bool(lost) or page_s > MOST_PAGE_S or peak_mb > MOST_MEMORY_MB)


if __name__ == "__main__":
    main()
