"""Frames and DBC files from other projects' bug reports, each of which once gave a wrong value or none."""

import json

import pytest

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame
from edge_rul_bridge.protocols.bms import daly

CASES = (
    *("slcan", "orphan VAL_", "wrong minimum", "unsigned current", "older JBD"),
    *("inverted Daly", "JK without C0", "Orion", "Pytes", "Daly board 2"),
)
RENAMED = {"soc_pct": "soc_percent", "temp_c": "temperature_c", "full_ah": "full_charge_ah"}


@pytest.mark.parametrize("name", CASES)
def test_each_case_gives_its_expected_values(shared, tmp_path, name):
    cases = dict(zip(CASES, (shared / "cases" / "bms.jsonl").read_text().splitlines(), strict=True))
    case = json.loads(cases[name])
    chunks = [
        CanFrame(int(frame["can_id"], 16), bytes.fromhex(frame["hex"]))
        if "can_id" in frame
        else bytes.fromhex(frame["hex"])
        for frame in case.get("frames", [case])
    ]
    options = {}
    if "dbc" in case:
        (tmp_path / "bus.dbc").write_text("\n".join(case["dbc"]))
        options = {"dbc": tmp_path / "bus.dbc", "current_signal": "Current", "voltage_signal": "Voltage"}
    if name == "inverted Daly":  # it was logged while charging, which a board says in the reply before
        chunks.insert(0, daly.daly_frame(daly.BOARD, daly.STATE, bytes([1, 1, 1, 0, 0, 0, 0, 0])))
    protocol = registry.create(case["protocol"], "can" if isinstance(chunks[0], CanFrame) else "serial", **options)

    samples = [sample for chunk in chunks * 2 for sample in protocol.feed(chunk)]

    expected = {RENAMED.get(key, key): value for key, value in case["expected"].items()}
    assert samples
    for sample in samples:
        assert sample[:2] == pytest.approx((expected["current_a"], expected["voltage_v"]))
    said = protocol.details | samples[-1]._asdict()
    assert {key: said[key] for key in expected} == pytest.approx(expected)
