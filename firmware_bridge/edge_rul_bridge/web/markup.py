"""Builds HTML in which every string is text, unless it was made here. So a name can never become markup."""

from collections.abc import Iterable
from html import escape
from typing import TypeAlias

_VOID = ("meta", "link")


class Html(str):
    """Finished markup."""


Content: TypeAlias = "str | Iterable[Content] | None"


def joined(content: Content) -> Html:
    if content is None or isinstance(content, str):
        return content if isinstance(content, Html) else Html(escape(content or "", quote=False))
    return Html("".join(map(joined, content)))


def tag(element: str, *content: Content, **attributes: str | None) -> Html:
    """An element, whose classes may follow its name after dots, as in `p.note`. `aria_label` gives `aria-label`."""
    name, *classes = element.split(".")
    attributes["class"] = " ".join(filter(None, classes)) or None
    pairs = (f' {key.replace("_", "-")}="{escape(value)}"' for key, value in attributes.items() if value is not None)
    opening = f"<{name}{''.join(pairs)}>"
    return Html(opening if name in _VOID else f"{opening}{joined(content)}</{name}>")
