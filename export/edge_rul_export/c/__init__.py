"""Writes a `fleet` model as C99 for firmware. It needs no extra: only the check needs a C compiler."""

import os
import shutil
from pathlib import Path
from tempfile import TemporaryDirectory

from edge_rul import ExportError, Model
from edge_rul_export.c.check import Agreement, check_against_python, find_compiler
from edge_rul_export.c.generation import SOURCE, generated_files

__all__ = ["export_c"]


def export_c(model: Model, folder: str | os.PathLike[str], *, check: bool = True) -> Agreement | None:
    """Write the estimator's sources, the model's tables and `examples/stdin.c` into a folder.

    Args:
        model: What `edge_rul.load` returned.
        check: First compile the C, and compare it with Python on simulated cells, if there is a compiler.

    Returns:
        How well the two agreed, or None if they were not compared.

    Raises:
        ExportError: The model is not a `fleet`, or the C fails its check. The folder is then untouched.
    """
    if model.manifest["family"] != "fleet":
        raise ExportError(f"the method {model.method} cannot be written as C; train a model with the method fleet")
    compiler = find_compiler() if check else None
    with TemporaryDirectory() as scratch:
        _copy_sources(SOURCE, draft := Path(scratch))
        for name, text in generated_files(model).items():
            (draft / name).write_text(text, encoding="ascii")
        agreement = check_against_python(model, draft, compiler) if compiler else None
        try:
            _copy_sources(draft, Path(folder))
        except OSError as error:
            raise ExportError(f"cannot write to {folder}: {error.strerror}; choose another folder") from error
    return agreement


def _copy_sources(source: Path, target: Path) -> None:
    """Firmware builds take all sources from one folder, so only the examples keep theirs."""
    for path in source.rglob("*.[ch]"):
        (folder := target / "examples" if path.parent.name == "examples" else target).mkdir(parents=True, exist_ok=True)
        shutil.copyfile(path, folder / path.name)
