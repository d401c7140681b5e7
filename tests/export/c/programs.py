"""Builds the exported C strictly and with the sanitisers, once for each model."""

import shutil
import subprocess
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

from edge_rul import load
from edge_rul_export.c import export_c
from tests.support import GOLDEN, unavailable

HERE = Path(__file__).parent
MODELS = {
    "general": None,
    "trained": GOLDEN / "bundle-1/fleet.rul",
    "second general": GOLDEN / "bundle-2/general.rul",
    "signals": GOLDEN / "bundle-2/signals.rul",
}
STRICT = ["-Wall", "-Wextra", "-Wconversion", "-Wdouble-promotion", "-Wshadow", "-pedantic", "-Werror"]
SANITISED = ["-fsanitize=address,undefined,float-cast-overflow,float-divide-by-zero", "-fno-sanitize-recover=all"]
_ROOT = TemporaryDirectory()


def run(*words, stdin=b"", **options):
    if not shutil.which(str(words[0])):
        unavailable(f"{words[0]} is not installed")
    done = subprocess.run(list(map(str, words)), input=stdin, capture_output=True, timeout=300, **options)
    assert done.returncode == 0, done.stderr.decode()
    return done.stdout


@cache
def built(name, main="examples/stdin.c"):
    folder, flags = Path(_ROOT.name) / name, ["-std=c99", *STRICT, *SANITISED]
    if not folder.exists():
        export_c(load(MODELS[name]), folder, check=False)
        run("gcc", *flags, "-O1", "-c", *folder.glob("*.c"), cwd=folder)
    run("gcc", *flags, "-I", folder, *folder.glob("*.o"), folder / main, "-lm", "-o", folder / Path(main).stem)
    return folder / Path(main).stem
