"""How one kind of notice is put into words."""

from collections.abc import Callable, Mapping
from typing import Any, Literal, NamedTuple

Urgency = Literal["act", "check", "know"]
"""`act`: the battery needs work. `check`: a figure may be wrong until the owner does something. `know`: neither."""

Template = str | Callable[[Mapping[str, Any]], str]
"""A `str.format` template over the notice's fields, or a function of them. Settings are named in backticks."""


class Wording(NamedTuple):
    """Each part starts in lower case and has no full stop.

    Attributes:
        label: A few words, for the estimate's one line.
        finding: What was found, with its figures.
        remedy: What to do about it, or nothing.
    """

    urgency: Urgency
    label: Template
    finding: Template
    remedy: Template = ""
