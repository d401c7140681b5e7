"""The C header's named values, compiled and read back by the monitor's decoder."""

import shutil
import subprocess

from edge_rul.history import Reading
from edge_rul_bridge.protocols.base import CapacityReport
from edge_rul_bridge.protocols.readings.line_fields import MOST_SIGNALS
from edge_rul_bridge.protocols.readings.lines import LONGEST_LINE_BYTES, Lines
from tests.support import ROOT, unavailable

FIRMWARE = r"""
#include <stdio.h>
#include <string.h>
#include "edge_rul.h"

static char line[EDGE_RUL_LINE_SIZE_WITH(EDGE_RUL_SIGNALS_MAX + 1)];

static size_t send(size_t size, const char *cell, const edge_rul_signal *signals, size_t count)
{
    size_t length = edge_rul_encode_line_with_signals(line, size, cell, UINT32_MAX, UINT32_MAX, signals, count);
    return fwrite(line, 1, length, stdout);
}

int main(void)
{
    char name[EDGE_RUL_NAME_MAX + 1] = {0};
    edge_rul_signal usual[] = {{"resistance_ohm", 20, -3}, {"cc_s", 3600, 0}}, many[EDGE_RUL_SIGNALS_MAX + 1];
    edge_rul_signal longest = {name, INT32_MIN, -99}, bad[] = {{"a=b", 1, 0}, {"", 1, 0}, {NULL, 1, 0}, {"a", 1, 100}};
    memset(name, 'x', EDGE_RUL_NAME_MAX);
    for (size_t i = 0; i <= EDGE_RUL_SIGNALS_MAX; i++) many[i] = longest;
    for (size_t i = 0; i < 4; i++)
        if (send(sizeof line, NULL, bad + i, 1)) return 1;
    return EDGE_RUL_SIGNALS_MAX != MOST_SIGNALS || EDGE_RUL_LINE_MAX != LONGEST_LINE_BYTES
        || send(sizeof line, NULL, many, EDGE_RUL_SIGNALS_MAX + 1) || send(sizeof line, NULL, many, 13)
        || send(EDGE_RUL_LINE_SIZE_WITH(2) - 1, NULL, usual, 2) || !send(sizeof line, NULL, usual, 2)
        || send(sizeof line, name, &longest, 1) >= EDGE_RUL_LINE_SIZE_WITH(1);
}
"""


def test_named_values_arrive_and_lines_that_could_not_are_refused(tmp_path):
    compiler = shutil.which("cc") or unavailable("there is no C compiler")
    strict = "-std=c99", "-pedantic", "-Wall", "-Wextra", "-Wconversion", "-Werror"
    limits = f"-DMOST_SIGNALS={MOST_SIGNALS}", f"-DLONGEST_LINE_BYTES={LONGEST_LINE_BYTES}"
    command = [compiler, *strict, *limits, "-I", ROOT / "firmware_bridge", "-o", tmp_path / "firmware", "-x", "c", "-"]
    subprocess.run(command, input=FIRMWARE, text=True, check=True)
    sent = subprocess.run([tmp_path / "firmware"], capture_output=True, check=True).stdout
    reading = Reading(2**32 - 1, 4294.967295)
    assert Lines(require_checksum=True).feed(sent) == [
        CapacityReport(None, reading._replace(signals={"resistance_ohm": 0.02, "cc_s": 3600})),
        CapacityReport("x" * 64, reading._replace(signals={"x" * 64: -2147483648e-99})),
    ]
