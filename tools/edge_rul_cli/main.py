"""The command's entry point: finds subcommands lazily, and turns errors into one line."""

import logging
import os
import sys
from importlib import import_module
from typing import Any

import click

from edge_rul import __version__
from edge_rul.errors import EdgeRulError, SettingError
from edge_rul_cli.flags import FlagFormatter, as_flags

COMMANDS = (
    "demo",
    "predict",
    "monitor",
    "status",
    "diagnose",
    "report",
    "serve",
    "probe",
    "simulate",
    "convert",
    "train",
    "evaluate",
    "inspect",
    "export-c",
    "replicate",
)


def _enable_debug(context: click.Context, _: click.Parameter, wanted: bool) -> None:
    if wanted:
        context.meta["debug"] = True
        for package in ("edge_rul", "edge_rul_bridge", "edge_rul_cli", "edge_rul_export"):
            logging.getLogger(package).setLevel(logging.DEBUG)


_DEBUG = click.Option(
    ["--debug"], is_flag=True, expose_value=False, callback=_enable_debug, help="Show tracebacks and detailed logs."
)


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = import_module(f"edge_rul_cli.commands.{cmd_name.replace('-', '_')}").command
        if _DEBUG not in command.params:
            command.params.append(_DEBUG)
        return command

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            # Python flushes standard output again as it exits.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return None
        except (EdgeRulError, OSError) as error:
            if ctx.meta.get("debug"):
                raise
            kind = click.UsageError if isinstance(error, SettingError) else click.ClickException
            raise kind(_one_line(error)) from error


def _one_line(error: Exception) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}; check the path and its permissions"
    return as_flags(" ".join(str(error).split()))


@click.group(cls=_Commands, params=[_DEBUG], context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="edge-rul")
def cli() -> None:
    """Estimate a battery's health, and how much life it has left.

    \b
    Example:
      edge-rul predict cell.csv --rated-ah 2.0
    """


def main() -> None:
    handler = logging.StreamHandler()
    handler.setFormatter(FlagFormatter())
    logging.basicConfig(handlers=[handler])
    for package in ("edge_rul", "edge_rul_bridge", "edge_rul_cli", "edge_rul_export"):
        logging.getLogger(package).setLevel(logging.INFO)
    cli(prog_name="edge-rul")
