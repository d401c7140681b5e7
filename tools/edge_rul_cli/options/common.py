"""Flags that mean the same in every subcommand."""

import math
from collections.abc import Callable
from datetime import date, datetime
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

Decorator = Callable[[Callable[..., Any]], Callable[..., Any]]


class _Positive(click.types.FloatParamType):
    name = "number"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> float:
        number: float = super().convert(value, param, ctx)
        if not 0 < number < math.inf:
            self.fail(f"{value} is not a finite number above 0", param, ctx)
        return number


class _Day(click.ParamType[date]):
    name = "date"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> date:
        try:
            return datetime.fromisoformat(str(value).strip()).date()
        except ValueError:
            self.fail(f"{value} is not a date; write it as YEAR-MONTH-DAY, such as 2024-05-31", param, ctx)


class _Test(click.ParamType[tuple[date, float]]):
    name = "test"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> tuple[date, float]:
        if isinstance(value, tuple):  # from a settings file, which has converted it already
            return value
        day, equals, amount = value.partition("=")
        if not equals:
            self.fail(f"{value} is not a date and a capacity; write it as in 2024-05-31=96.5", param, ctx)
        return DAY.convert(day, param, ctx), POSITIVE.convert(amount, param, ctx)


DAY = _Day()
POSITIVE = _Positive()
PATH = click.Path(path_type=Path)
# Listed here because the recipes themselves import torch; a test keeps the two in step.
METHOD = click.Choice(
    ["fleet", "arima-lstm", "iceemdan-wlssvm-lstm", "woa-vmd-lstm", "eemd-lstm-gslm", "iceemdan-issa-lssvr"]
)


def combined(*decorators: Decorator) -> Decorator:
    """Several options as one decorator, listed in this order."""

    def decorate(function: Callable[..., Any]) -> Callable[..., Any]:
        for decorator in reversed(decorators):
            function = decorator(function)
        return function

    return decorate


def is_typed(name: str) -> bool:
    """Whether the command line itself gives this flag, as opposed to a settings file or a default."""
    return click.get_current_context().get_parameter_source(name) is ParameterSource.COMMANDLINE


def rated_option(*, required: bool = False) -> Decorator:
    return click.option("--rated-ah", type=POSITIVE, required=required, metavar="AH", help="Rated capacity when new.")


files_argument = click.argument("files", metavar="FILE...", type=PATH, nargs=-1, required=True)
eol_option = click.option(
    "--eol-ah",
    type=POSITIVE,
    metavar="AH",
    help="Capacity at end of life.  [default: the model's threshold, or 80% of rated]",
)
model_options = combined(
    click.option(
        "--model",
        "model_path",
        type=PATH,
        metavar="MODEL",
        help="A trained .rul bundle.  [default: the general model, which needs --rated-ah]",
    ),
    rated_option(),
    eol_option,
)
rated_wh_option = click.option(
    "--rated-wh", type=POSITIVE, metavar="WH", help="Rated energy when new, for a record that is kept in Wh or kWh."
)
eol_percent_option = click.option(
    "--eol-percent",
    type=click.FloatRange(0, 100, min_open=True, max_open=True),
    metavar="PERCENT",
    help="The health at end of life, in place of --eol-ah.",
)
known_options = combined(
    click.option(
        "--rated-cycles",
        type=click.IntRange(1, 10**6),
        metavar="N",
        help="The data sheet's cycles to 80%. It guides the estimate until the battery's own fade shows.",
    ),
    click.option("--rated-years", type=POSITIVE, metavar="N", help="The data sheet's calendar life to 80%."),
    click.option("--installed", type=DAY, metavar="DATE", help="When the battery was new, such as 2021-04-30."),
    click.option(
        "--tested",
        type=_Test(),
        multiple=True,
        metavar="DATE=AH",
        help="An independent capacity test, in the rating's unit, such as 2024-05-31=96.5. Repeat it for more.",
    ),
)
at_option = click.option("--at", type=DAY, metavar="DATE", help="Also give the health that is expected on this date.")
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of readable text.")
plot_option = click.option(
    "--plot", type=PATH, metavar="FILE", help="Also plot estimated against true RUL, as .png or .svg."
)
seed_option = click.option(
    "--seed", type=click.IntRange(0, 2**32 - 1), default=0, metavar="N", help="The same seed gives the same result."
)
