"""Cell names: kept as text on the way in, and harmless to a spreadsheet on the way out."""

import re
import unicodedata
from pathlib import Path

_COLOUR_CODE = re.compile(r"\x1b\[[0-9;]*m")
_CONTROL_OR_SPACE = re.compile(r"[\s\x00-\x1f\x7f-\x9f\ufeff]+")
_FORMULA = re.compile(r"'*[=+\-@\uff1d\uff0b\uff0d\uff20]")


def clean_name(value: object) -> str:
    """A value as one line of text, with one spelling for its accents and spaces."""
    text = str(int(value) if isinstance(value, float) and value.is_integer() else value)
    text = text.encode(errors="surrogateescape").decode(errors="replace")
    return unicodedata.normalize("NFC", _CONTROL_OR_SPACE.sub(" ", _COLOUR_CODE.sub("", text)).strip())


def file_name(path: Path) -> str:
    """The name of a cell that its file does not name."""
    stem = Path(path.stem).stem if path.suffix.lower() == ".gz" else path.stem
    return clean_name(stem) or "cell"


def to_csv_field(name: str) -> str:
    """A name as a CSV field. An apostrophe goes before whatever a spreadsheet would calculate."""
    name = clean_name(name)
    if _FORMULA.match(name):
        name = f"'{name}"
    return '"{}"'.format(name.replace('"', '""')) if re.search('[",;|]', name) else name


def from_field(value: object) -> str:
    """The name that `to_csv_field` was given."""
    name = clean_name(value)
    return name.removeprefix("'") if _FORMULA.match(name) else name
