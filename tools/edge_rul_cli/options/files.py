"""The flags that say how to read a file, made from the library's declaration of them."""

from dataclasses import Field, fields
from typing import Any

import click

from edge_rul.files.choices import Choices
from edge_rul_cli.flags import as_flags
from edge_rul_cli.options.common import combined


class _AnyCase(click.Choice[str]):
    """In any case, but shown as it should be written."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> str:
        return super().convert({word.lower(): word for word in self.choices}.get(value.lower(), value), param, ctx)


def _option(choice: Field[Any]) -> Any:
    kind: dict[str, Any] = {"metavar": "NAME", "multiple": choice.default == ()}
    if allowed := choice.metadata["allowed"]:
        kind = {"type": _AnyCase(allowed)}
    elif choice.default is False:
        kind = {"is_flag": True}
    return click.option(as_flags(f"`{choice.name}`"), choice.name, help=choice.metadata["meaning"], **kind)


file_options = combined(*(_option(choice) for choice in fields(Choices) if choice.metadata))
