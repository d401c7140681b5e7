"""Errors that bad input causes. Each message is one line that names the cause and the remedy.

A message names a setting as Python does, in backticks: `rated_ah`, `unit="mAh"` or `join=True`. The command words
these as its flags.
"""

import re

SETTING = re.compile(r'`([a-z][a-z_]*)(?:="?([^`"]*)"?)?`')
"""Matches a setting in a message. Its groups are the name and any value."""


class EdgeRulError(Exception):
    """Root of every error that edge-rul raises on purpose."""

    @property
    def settings(self) -> tuple[str, ...]:
        """The names of the settings that the message advises."""
        return tuple(dict.fromkeys(match[1] for match in SETTING.finditer(str(self))))


class InputError(EdgeRulError, ValueError):
    """A file or a setting cannot be used as given."""


class SettingError(InputError):
    """A setting is missing, or does not go with another, whatever the readings are."""


class ReadingError(EdgeRulError, ValueError):
    """A reading was rejected. The estimator is unchanged."""


class BundleError(EdgeRulError):
    """A model bundle is missing, damaged, truncated or of a newer format."""


class ExportError(EdgeRulError):
    """A fitted model cannot be exported, or its export disagrees with it."""


class StateError(EdgeRulError):
    """A monitor's state directory cannot be used."""


class LinkError(EdgeRulError):
    """A serial port, CAN bus or broker cannot be used as configured."""


class MissingExtraError(EdgeRulError, ImportError):
    """A feature needs one of the optional extras."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(
            f"{feature} needs the '{extra}' extra: in the edge-rul checkout, run pip install \".[{extra}]\""
        )
