"""Fuzzes one of our parsers with atheris: python tools/scripts/fuzz.py TARGET [--minutes 10] [--folder DIR]

A find is an error other than the parser's own refusal, a warning, a result that breaks the parser's promises, or an
input that takes over 5 s of CPU or 600 MB. One input for each distinct find is kept in FOLDER/TARGET/finds, and the run
goes on. `--replay FILE` runs one input again. The script exits 1 if anything was found. It needs the dev extra and
`pip install atheris`.
"""

import argparse
import contextlib
import functools
import hashlib
import io
import json
import logging
import math
import random
import re
import resource
import signal
import struct
import subprocess
import sys
import tempfile
import traceback
import warnings
import zipfile
from collections.abc import Callable
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

_ROOT = Path(__file__).resolve().parents[2]
_MOST_CPU_S, _MOST_MB = 5, 600
_ODD_VALUES: list[Any] = [
    None,
    True,
    -1,
    0,
    1,
    0.5,
    10**9,
    10**30,
    1e308,
    math.nan,
    "",
    "x",
    [],
    [0],
    [[]],
    {},
    {"x": 1},
]
_WORDS = (
    "cycle capacity cell date time current voltage soc step type discharge charge rest soh odometer uncertainty_ah "
    "power battery pv temp cell_1_v entity_id _value unavailable year module (kW) (F) "
    "(mAh) (Ah) (Wh) (%) (h) (ms) (mA) 1e999 nan -1 99999999999999999999 13/01/2024 2024-01-01T00:00Z 00:00:00 PM "
    '1741942800000 45730.375 sep=; <c> </c> <v> </v> <row> </row> <si> r="XFD1048576" r="A99999999" t="s" t="str" '
    'uniqueCount="4000000000" <!-- --> <![CDATA[ ]]> x: null true [] {} 1e308'
)
_LOG_HEADERS = (
    "|Solar charger|Shunt|Shunt//time|current|voltage|current//|A|V|A",
    "time|charge power|discharge power|soc",
    "time|current|cell 1|cell 2",
)


class Target(NamedTuple):
    run: Callable[[bytes, Path], None]
    seeds: Callable[[], list[bytes]]


def _read_file(content: bytes, scratch: Path, **options: Any) -> None:
    from edge_rul.errors import InputError
    from edge_rul.files import read_histories
    from edge_rul.files.logs import read_pack_log

    scratch.write_bytes(content)
    with contextlib.suppress(InputError):
        histories = read_histories(scratch, **options)
        assert histories
        for one in histories:
            cycles = one.cycles.tolist()
            assert one.cell and cycles and min(cycles) >= 0
            assert all(0 <= capacity < math.inf for capacity in one.capacities_ah.tolist())
            assert one.age_from == "cycles" or (one.times and all(one.times))
    if re.search(b"curr|power|entity|_value", content[:400].lower()):
        with contextlib.suppress(InputError):
            for block in read_pack_log(scratch, **options):
                assert all(map(math.isfinite, [*block.times_s.tolist(), *block.currents_a.tolist()]))


def _text(content: bytes, scratch: Path) -> None:
    options: list[dict[str, Any]] = [{}, {"signals": True, "join": True}, {"rated_ah": 2.0}, {"rated_wh": 7.0}]
    _read_file(content, scratch, **options[len(content) % len(options)])


def _of_tests(module: str) -> Any:
    return import_module(f"tests.runtime.files.{module}")


def _text_seeds() -> list[bytes]:
    makers, tables = _of_tests("makers"), _of_tests("tables.test_tables")
    exports = _of_tests("cyclers.test_exports").EXPORTS
    samples = [export(makers.cycler([2, 1.9], samples=3)) for export in exports.values()]
    kept = [text for text, *_ in _of_tests("tables.test_owners").HISTORIES]
    long, rows = _of_tests("test_long_format"), _of_tests("test_logs").ROWS
    logs = [
        makers.as_text([header.split("|"), *(layout(*row) for row in long.changes(rows[:4]))], ";")
        for header, layout in long.LAYOUTS.items()
    ]
    logs += [makers.as_text([header.split("|"), *rows[:12]]).replace("//", "\n") for header in _LOG_HEADERS]
    logs.append("date,module,Wh\n2024-01-01,1,90\n2024-01-01,2,80\n")
    logs.append("year,month,soh,source\n2023,1,99,bms\n2024,2,96,test\n")
    return [text.encode() for text in (*tables.SPELLINGS, *samples, *kept, *logs)]


def _mat(content: bytes, scratch: Path) -> None:
    _read_file(b"MATLAB 5.0".ljust(126) + content, scratch)


def _mat_seeds() -> list[bytes]:
    nasa_mat = _of_tests("makers").nasa_mat
    return [nasa_mat(compressed=compressed)[126:] for compressed in (False, True)]


def _zipped(members: dict[str, bytes]) -> bytes:
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return packed.getvalue()


def _members(content: bytes) -> dict[str, bytes]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def _with_members(original: bytes) -> list[bytes]:
    """An archive, and each of its members behind its name. Changes inside a zip would only break its checksums."""
    return [original, *(name.encode() + b"\0" + content for name, content in _members(original).items())]


def _replaced(members: dict[str, bytes], content: bytes) -> dict[str, bytes] | None:
    name, _, member = content.partition(b"\0")
    return members | {name.decode("latin-1"): member} if name.decode("latin-1") in members else None


@functools.cache
def _workbook_bytes() -> bytes:
    rows = [["cycle", "capacity", "note"], [1, 2.0, "new"], [2, 1.9, "x" * 300]]
    _of_tests("makers").write_workbook(file := io.BytesIO(), {"A": rows, "B": rows}, shared=True)
    return file.getvalue()


def _workbook(content: bytes, scratch: Path) -> None:
    members = _replaced(_members(_workbook_bytes()), content)
    _read_file(_zipped(members) if members else content, scratch, sheet="A" if len(content) % 2 else None)


@functools.cache
def _bundles() -> list[dict[str, bytes]]:
    return [_members(path.read_bytes()) for path in sorted(_ROOT.glob("tests/golden/bundle-*/*.rul"))]


def _with_odd_values(text: bytes, edits: bytes) -> bytes:
    """JSON that is still valid, where each three bytes have chosen one value and what replaces it."""
    document = json.loads(text)
    places: list[tuple[Any, Any]] = []
    pending = [document]
    while pending:
        holder = pending.pop()
        keys = holder.keys() if isinstance(holder, dict) else range(len(holder) if isinstance(holder, list) else 0)
        places += [(holder, key) for key in keys]
        pending += [holder[key] for key in keys]
    for place, value in struct.iter_unpack("<HB", edits[: min(len(edits) // 3, 2) * 3]):
        holder, key = places[place % len(places)]
        holder[key] = _ODD_VALUES[value % len(_ODD_VALUES)]
    return json.dumps(document).encode()


def _bundle(content: bytes, _: Path) -> None:
    from edge_rul.bundle import unpack
    from edge_rul.errors import BundleError

    which, content = content[:1] or b"\0", content[1:]
    original = _bundles()[which[0] % len(_bundles())]
    if which[0] >= 128:
        content = _zipped(original | {"manifest.json": _with_odd_values(original["manifest.json"], content)})
    elif members := _replaced(original, content):
        if not content.startswith(b"manifest.json"):
            manifest = json.loads(members["manifest.json"])
            manifest["sha256"] = {name: hashlib.sha256(members[name]).hexdigest() for name in manifest["sha256"]}
            members["manifest.json"] = json.dumps(manifest).encode()
        content = _zipped(members)
    with contextlib.suppress(BundleError):
        unpack(content, "bundle")


def _bundle_seeds() -> list[bytes]:
    seeds = [bytes([which]) + seed for which, one in enumerate(_bundles()) for seed in _with_members(_zipped(one))]
    return [seed for seed in seeds if len(seed) < 20_000] + [bytes([128 + which, 0, 0, 0]) for which in range(8)]


def _decoders() -> list[tuple[str, str]]:
    from edge_rul_bridge.protocols import registry

    return [(name, medium) for name in registry.PROTOCOLS for medium in registry.media(name)]


def _decoder(name: str, medium: str, dbc: Path = _ROOT / "firmware_bridge/edge_rul.dbc") -> Any:
    from edge_rul_bridge.protocols import registry

    options = (
        {"dbc": dbc, "capacity_signal": "capacity_ah", "cycle_signal": "CapacityReading.cycle"} if name == "dbc" else {}
    )
    return registry.create(name, medium, **options)


def _protocols(content: bytes, scratch: Path) -> None:
    """The first byte picks the decoder, and the second how the bytes are split. A DBC file may follow the frames."""
    from edge_rul.errors import InputError
    from edge_rul_bridge.protocols.base import CanFrame

    which, size = content[:2].ljust(2, b"\0")
    name, medium = _decoders()[which % len(_decoders())]
    content = content[2:]
    if name == "dbc":
        content, _, description = content.partition(b"VERSION")
        scratch.write_bytes(b"VERSION" + description)
        try:
            decoder = _decoder(name, medium, scratch)
        except InputError:
            return
    else:
        decoder = _decoder(name, medium)
    chunks: list[Any] = [content[start : start + size + 1] for start in range(0, len(content), size + 1)]
    if medium == "can":
        frames = struct.iter_unpack("<IB8s", content[: len(content) // 13 * 13])
        chunks = [CanFrame(number % 2**29, data[: length % 9], number > 0x7FF) for number, length, data in frames]
    decoded = []
    for second, chunk in enumerate(chunks):
        decoder.poll(second / 10)
        decoded += [*decoder.feed(chunk), *decoder.release(second / 10)]
    for one in [*decoded, *decoder.release(math.inf)]:
        assert all(math.isfinite(value) for value in one if isinstance(value, float))


def _protocol_seeds() -> list[bytes]:
    from edge_rul_bridge.protocols.base import PackState

    seeds = []
    for which, (name, medium) in enumerate(_decoders()):
        packs = PackState(-12.3, 52.8, 16, 100), PackState(0, 48.0, 16, 100, 0, 7, 95.5)
        chunks = [chunk for pack in packs for chunk in _decoder(name, medium).emulate(pack)]
        if medium == "can":
            chunks = [struct.pack("<IB8s", frame.identifier, len(frame.data), frame.data) for frame in chunks]
        chunks += [(_ROOT / "firmware_bridge/edge_rul.dbc").read_bytes()] * (name == "dbc")
        seeds.append(bytes([which, 63]) + b"".join(chunks))
    return seeds


TARGETS = {
    "text": Target(_text, _text_seeds),
    "mat": Target(_mat, _mat_seeds),
    "workbook": Target(_workbook, lambda: _with_members(_workbook_bytes())),
    "bundle": Target(_bundle, _bundle_seeds),
    "protocols": Target(_protocols, _protocol_seeds),
}


class _TooSlow(BaseException):
    """No parser may catch it."""


def _run_within_limit(target: Target, content: bytes, scratch: Path) -> None:
    def stop(*_: object) -> None:
        raise _TooSlow

    signal.signal(signal.SIGPROF, stop)
    signal.setitimer(signal.ITIMER_PROF, _MOST_CPU_S)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            target.run(content, scratch)
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


def _fuzz(name: str, folder: Path, seconds: int) -> None:
    """It never returns: libFuzzer ends the process."""
    atheris = import_module("atheris")

    def run(content: bytes) -> None:
        try:
            _run_within_limit(TARGETS[name], content, folder / "input")
        except (Exception, _TooSlow) as error:
            place = [one for one in traceback.extract_tb(error.__traceback__) if str(_ROOT) in one.filename][-1]
            path = folder / "finds" / f"{type(error).__name__}-{Path(place.filename).stem}-{place.lineno}"
            if not path.exists() or len(content) < path.stat().st_size:
                path.write_bytes(content)

    def mutate(content: bytes, most_bytes: int, seed: int) -> bytes:
        """Often move an amount from one byte to another, which keeps the additive checksums of most BMSs right."""
        draw, changed = random.Random(seed), bytearray(content)
        if name != "protocols" or len(content) < 8 or draw.random() < 0.5:
            return bytes(atheris.Mutate(content, most_bytes))
        giver = draw.randrange(2, len(content))
        taker = min(max(giver + draw.randint(-12, 12), 2), len(content) - 1)
        amount = draw.randint(0, min(changed[giver], 255 - changed[taker], draw.choice([5, 255])))
        changed[giver] -= amount
        changed[taker] += amount
        return bytes(changed)

    with atheris.instrument_imports(include=["edge_rul", "edge_rul_bridge"]):
        for number, seed in enumerate(TARGETS[name].seeds()):
            (folder / "corpus" / f"seed-{number}").write_bytes(seed)
            with contextlib.suppress(Exception):  # Load the parsers that are imported late.
                TARGETS[name].run(seed, folder / "input")
    (folder / "words").write_text("".join(f"{json.dumps(word)}\n" for word in _WORDS.split()))
    flags = {"max_total_time": seconds, "rss_limit_mb": _MOST_MB, "timeout": 3600, "print_final_stats": 1}
    paths = [f"-dict={folder / 'words'}", f"-artifact_prefix={folder / 'finds'}/", str(folder / "corpus")]
    atheris.Setup(
        [name, "-report_slow_units=3600", *(f"-{flag}={value}" for flag, value in flags.items()), *paths],
        run,
        custom_mutator=mutate,
    )
    atheris.Fuzz()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("target", choices=TARGETS)
    parser.add_argument("--minutes", type=float, default=10)
    parser.add_argument("--folder", type=Path, default=Path(tempfile.gettempdir()) / "edge-rul-fuzz")
    parser.add_argument("--replay", type=Path, metavar="FILE")
    parser.add_argument("--in-this-process", action="store_true", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    sys.path.insert(0, str(_ROOT))  # The seeds are the tests' inputs.
    logging.disable()
    folder = arguments.folder / arguments.target
    for part in ("corpus", "finds"):
        (folder / part).mkdir(parents=True, exist_ok=True)
    if arguments.replay:
        _run_within_limit(TARGETS[arguments.target], arguments.replay.read_bytes(), folder / "replayed")
    elif arguments.in_this_process:
        _fuzz(arguments.target, folder, round(60 * arguments.minutes))
    else:
        with (folder / "log").open("w") as log:
            status = subprocess.run(
                [sys.executable, *sys.argv, "--in-this-process"], stderr=log, check=False
            ).returncode
        runs = re.findall(r"number_of_executed_units: (\d+)", (folder / "log").read_text(errors="replace"))
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        finds = sorted((folder / "finds").iterdir())
        cpu_s = usage.ru_utime + usage.ru_stime
        print(f"{arguments.target}: {int(runs[0]) if runs else 0:,} inputs in {cpu_s:.0f} s of CPU")
        print(*finds or [f"{'it failed' if status else 'nothing found'}; the log is {folder / 'log'}"], sep="\n")
        sys.exit(1 if finds or status else 0)


if __name__ == "__main__":
    main()
