"""Helpers for every test folder."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from edge_rul_cli.main import cli

ROOT = Path(__file__).resolve().parents[1]
GOLDEN = ROOT / "tests" / "golden"
EDGE_RUL = [sys.executable, "-m", "edge_rul_cli"]


def unavailable(reason):
    """Skip a test whose system package is absent, except where everything must run."""
    if os.environ.get("EDGE_RUL_NO_SKIP"):
        pytest.fail(reason)
    pytest.skip(reason)


def edge_rul(*arguments, stdin=None, expect=0, **options):
    """Run the real command to its end and check its exit status."""
    command = [*EDGE_RUL, *map(str, arguments)]
    done = subprocess.run(command, input=stdin, capture_output=True, text=True, timeout=300, **options)
    assert done.returncode == expect, done.stderr
    assert "Traceback" not in done.stderr
    return done


def in_process(*arguments, expect=0):
    """Spares the seconds that a new process takes to import torch."""
    result = CliRunner().invoke(cli, list(map(str, arguments)), catch_exceptions=False)
    assert result.exit_code == expect, result.output
    return result


def json_lines(text):
    return [json.loads(line) for line in text.splitlines()]
