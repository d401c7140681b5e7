"""Whatever a message tells the user to run must run. The inputs are simulated."""

import ast
import re
import shlex
import sys
from dataclasses import fields
from datetime import date, timedelta

import click
import pytest
from click.testing import CliRunner

from edge_rul.errors import SETTING
from edge_rul.files.choices import Choices
from edge_rul_cli.flags import as_flags
from edge_rul_cli.main import COMMANDS, cli
from tests.runtime.files.makers import as_text
from tests.runtime.files.test_logs import in_service
from tests.support import ROOT

PRODUCT = ("edge_rul", "firmware_bridge/edge_rul_bridge", "export/edge_rul_export", "tools/edge_rul_cli")
FLAG = r"(?<![\w-])--[a-z][a-z-]*[a-z]"


def flags_of(name):
    return {flag for one in cli.get_command(click.Context(cli), name).params for flag in one.opts + one.secondary_opts}


def messages(*folders):
    """The product's strings but its docstrings, with a mark for each value that is filled in."""
    for path in (path for folder in folders for path in (ROOT / folder).rglob("*.py")):
        nodes = list(ast.walk(ast.parse(path.read_text())))
        inner = {id(node.value) for node in nodes if isinstance(node, ast.Expr)}
        inner |= {id(part) for node in nodes if isinstance(node, ast.JoinedStr) for part in node.values}
        for node in nodes:
            parts = node.values if isinstance(node, ast.JoinedStr) else [node]
            if isinstance(node, ast.JoinedStr) or (isinstance(node, ast.Constant) and id(node) not in inner):
                yield path, "".join(str(part.value) if isinstance(part, ast.Constant) else "\0" for part in parts)


def test_every_command_in_a_message_exists_and_takes_its_flags():
    found = [
        (path, *command)
        for path, text in messages(*PRODUCT)
        for command in re.findall(r"(?:'|  |^)edge-rul ([a-z-]+)([^'\n]*)", text)
    ]
    assert len(found) > 5
    for path, name, arguments in found:
        assert name in COMMANDS, path
        assert set(re.findall(FLAG, arguments)) <= flags_of(name), path


def test_the_reader_advises_only_what_both_it_and_the_commands_take():
    own, of_packs = {one.name for one in fields(Choices)}, {"chemistry", "cells", "capacity_from"}
    advised = {(path.name, one[1]) for path, text in messages("edge_rul/files") for one in SETTING.finditer(text)}
    assert len(advised) > 20
    assert {(name, setting) for name, setting in advised if setting not in own} <= {
        (name, setting) for name in ("samples.py", "crosschecks.py") for setting in of_packs
    }  # These two say that edge_rul.predict takes them.
    for command in ("convert", "predict", "report"):
        assert {as_flags(f"`{setting}`") for _, setting in advised} <= flags_of(command)


def monthly(header, *values):
    return as_text([[header], *([date(2023, 1, 15) + timedelta(30 * n), value] for n, value in enumerate(values))])


def log(header, row):
    return as_text([[header], *(row(*sample) for sample in in_service(8))])


NMC = "--rated-ah 100 --chemistry nmc --cells 16"
BY_SOC = "--rated-ah 100 --capacity-from soc"
# The file, its first flags, and what the user knows where a message leaves a value to them.
SITUATIONS = {
    "partial cycles": (log("time,current,voltage,soc", lambda *row: row), "", {"AH": "100", "N": "16"}),
    "power and SoC": (log("time,power,soc", lambda t, a, v, soc: [t, a * v, soc]), "", {"WH": "6000"}),
    "power in Ah": (log("time,power,soc", lambda t, a, v, soc: [t, a * v, soc]), BY_SOC, {"--rated-wh": "6000"}),
    "no voltage": (log("time,current,soc", lambda t, a, _, soc: [t, a, soc]), "--rated-ah 100", {}),
    "no count of cells": (log("time,current,voltage", lambda *row: row[:3]), NMC[:-11], {"N": "16"}),
    "two batteries": (
        log("time,current 1,current 2,soc", lambda t, a, _, soc: [t, a, a / 2, soc]),
        BY_SOC,
        {"--current-column": "2"},
    ),
    "reversed sign": (
        log("time,current,voltage,soc", lambda t, a, v, soc: [t, -a, v, soc]),
        f"{BY_SOC} --discharge-sign negative",
        {"--discharge-sign": "positive"},
    ),
    "rating in kWh": (monthly("date,usable (kWh)", 78, 77), "--rated-wh 80", {}),
    "rating in mAh": (monthly("date,capacity", 1.9, 1.8), "--rated-ah 2000", {}),
    "capacity in mAh": (monthly("date,capacity", 1900, 1800), "--rated-ah 2", {}),
    "capacity in kWh": (monthly("date,capacity", 5.1, 5.0), "--rated-wh 5120", {}),
    "capacity in mWh or rating in kWh": (monthly("date,capacity", 51_000, 50_000), "--rated-wh 57", {}),
    "mislabelled kWh": (monthly("date,capacity (kWh)", 5100, 5000), "--rated-wh 5120", {}),
    "percent": (monthly("date,capacity", 98, 97), "--rated-ah 2", {}),
    "energy rated in Ah": (monthly("date,Wh", 5100, 5000), "--rated-ah 100", {"--rated-wh": "5120"}),
    "dates": ("date,soh\n01/02/2023,99\n01/05/2023,98\n", "", {}),
    "decimal mark": ('cycle,mAh\n1,"1,900"\n2,"1,850"\n', "--rated-ah 2", {}),
    "restart": ("cycle,Ah\n1,2\n2,1.99\n3,1.98\n1,1.97\n2,1.96\n3,1.95\n", "--rated-ah 2", {}),
    "modules": ("date,x,Wh\n2024-01-15,1,99\n2024-01-15,2,90\n", "--rated-wh 100", {"--cell-column": "x"}),
    "two capacities": ("cycle,cap new,cap old\n1,2,1.9\n2,2,1.9\n", "--rated-ah 2", {"--capacity-column": "2"}),
}


def run(arguments, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["edge-rul", *arguments])
    return CliRunner().invoke(cli, arguments, catch_exceptions=False)


def suggested(message, arguments, known):
    """Each whole command in a message, or else the same command with each flag that the message gives a value."""
    if commands := re.findall(r"'edge-rul ([^']*)'", message):
        return [[known.get(word, word) if word.isupper() else word for word in shlex.split(one)] for one in commands]
    if replaced := re.search(f" in place of ({FLAG})", message):
        place = arguments.index(replaced[1])
        arguments, message = arguments[:place] + arguments[place + 2 :], message.replace(replaced[0], "")
    found = []
    for flag, value in re.findall(rf"({FLAG})(?: (\S+?)[;,]?(?=\s|$))?", message):
        value = known.get(flag) or known.get(value, value)
        if flag == "--join" or flag in known or re.fullmatch(r"[\d.]+|[muk]?[AW]h|percent|dmy|mdy|point", value):
            found.append([*arguments, flag, *[value] * (flag != "--join")])
    return found


@pytest.mark.parametrize("command", ["convert", "predict"])
@pytest.mark.parametrize("situation", SITUATIONS)
def test_following_the_advice_gives_an_answer(tmp_path, monkeypatch, caplog, situation, command):
    text, flags, known = SITUATIONS[situation]
    (path := tmp_path / "battery.csv").write_text(text)
    arguments = [command, str(path), *flags.split()]
    refusal = run(arguments, monkeypatch)
    assert refusal.exit_code
    message = refusal.output.partition("Error: ")[2]
    assert set(re.findall(FLAG, message + as_flags(caplog.text))) <= flags_of(command)
    commands = suggested(message, arguments, known)
    assert commands, message
    for advised in commands:
        answer = run(advised, monkeypatch)
        assert not answer.exit_code, f"{message}\n{shlex.join(advised)}\n{answer.output}"
        assert answer.stdout
