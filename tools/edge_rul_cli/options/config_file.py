"""Settings from a TOML file, whose keys are a command's long flags."""

from collections.abc import Collection
from datetime import date
from pathlib import Path
from typing import Any

import click

from edge_rul.errors import InputError
from edge_rul_cli.options.common import PATH, Decorator

_TOML_TYPES: dict[str, tuple[tuple[type, ...], str]] = {
    "boolean": ((bool,), "true or false"),
    "date": ((date, str), "a date, such as 2024-05-31"),
    "integer": ((int,), "a whole number"),
    "float": ((int, float), "a number"),
    "number": ((int, float), "a number"),
}


def config_option(*, excluding: Collection[str]) -> Decorator:
    """`--config FILE`, which sets defaults for every other flag but those named."""

    def apply(context: click.Context, _: click.Parameter, path: Path | None) -> None:
        if path is None:
            return
        options = {
            option.opts[-1].removeprefix("--").replace("-", "_"): option
            for option in context.command.params
            if option.expose_value and option.opts[-1] not in excluding
        }
        context.default_map = {}
        for key, value in _read(path).items():
            option = options.get(key.replace("-", "_"))
            if option is None:
                raise InputError(f"{path}: {key!r} is not a setting; {_advice(key, options, excluding)}")
            values = value if option.multiple and isinstance(value, list) else [value]
            checked = [_checked(each, option, path, key) for each in values]
            context.default_map[str(option.name)] = checked if option.multiple else checked[0]

    return click.option(
        "--config",
        type=PATH,
        is_eager=True,
        expose_value=False,
        callback=apply,
        metavar="FILE",
        help="Take settings from this TOML file, such as rated_ah = 100. Flags override it.",
    )


def _read(path: Path) -> dict[str, Any]:
    import tomllib

    try:
        return tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except ValueError as error:
        raise InputError(f'{path} is not valid TOML ({error}); write lines such as serial = "/dev/ttyUSB0"') from error


def _advice(key: str, known: Collection[str], excluding: Collection[str]) -> str:
    from difflib import get_close_matches

    if f"--{key}" in excluding:
        return f"it would act at every start, so give --{key} once on the command line"
    similar = get_close_matches(key, known, n=1)
    return f"did you mean {similar[0]!r}?" if similar else "use the long flags of --help as top-level keys"


def _checked(value: Any, option: click.Parameter, path: Path, key: str) -> Any:
    types, wanted = _TOML_TYPES.get(option.type.name.split()[0], ((str,), "text in quotes"))
    if type(value) not in types:
        raise InputError(f"{path}: {key} must be {wanted}")
    try:
        return option.type.convert(path.parent / value if isinstance(option.type, click.Path) else value, option, None)
    except click.BadParameter as error:
        raise InputError(f"{path}: {key}: {error.message}") from error
