"""The decoders against frames that real devices sent."""

import json
import logging
import random

import pytest

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame

SERIAL = {"jbd": "jbd", "daly_uart": "daly", "jk_uart": "jk", "vedirect": "vedirect"}
RENAMED = {
    "soc_pct": "soc_percent",
    "soh_pct": "soh_percent",
    "soc_fine_pct": "fine_soc_percent",
    "temps_c": "temperatures_c",
    "temp_sensors": "temperature_sensors",
    "ext_full_ah": "full_charge_ah",
    "ext_remaining_ah": "full_charge_remaining_ah",
    "actual_ah": "full_charge_ah",
    "cycled_ah": "lifetime_ah",
    "discharge_v": "cutoff_v",
    "capacity_field_ah": "vendor_capacity_ah",
    "installed_ah": "nominal_ah",
}


@pytest.fixture
def captures(shared):
    def read(name):
        lines = (shared / "protocols" / "frames" / f"{name}.jsonl").read_text().splitlines()
        return [row | {"bytes": bytes.fromhex(row["hex"])} for row in map(json.loads, lines)]

    return read


def in_our_words(expect):
    details = {RENAMED.get(name, name): value for name, value in expect.items()}
    for framing in ("command", "register", "hex_records"):
        details.pop(framing, None)
    if "version_byte" in details:
        details["firmware"] = ".".join(map(str, divmod(details.pop("version_byte"), 16)))
    if "current_raw_minus_offset_a" in details:
        details["current_a"] = -details.pop("current_raw_minus_offset_a")
    if "cumulative_ah" in details:
        details["lifetime_ah"] = -details.pop("cumulative_ah")
    if "state" in details:
        details["charging"] = [None, True, False][details.pop("state")]
    if temperatures := [details.pop(name) for name in ("temp_c", "temp_max_c", "temp_min_c") if name in details]:
        details["temperatures_c"] = [degrees for degrees in temperatures if degrees != -40]
    if "fields" in details:
        details["fields"] = {label: value for label, value in details["fields"].items() if label != "SER#"}
    return details


def check(protocol, samples, row):
    expected = in_our_words(row["expect"])
    assert expected
    assert {name: protocol.details[name] for name in expected} == expected
    wanted = [(expected["current_a"], expected["voltage_v"])] if expected.get("voltage_v") else []
    assert [sample[:2] for sample in samples] == wanted


@pytest.mark.parametrize("file", SERIAL)
def test_serial_frames_decode_however_they_are_split(captures, file):
    for row in captures(file):
        data = row["bytes"]
        splits = [[data[:at], data[at:]] for at in range(len(data))] + [[bytes([byte]) for byte in data]]
        for chunks in splits:
            protocol = registry.create(SERIAL[file], "serial")
            check(protocol, [sample for chunk in chunks for sample in protocol.feed(chunk)], row)


@pytest.mark.parametrize(("file", "name"), [("daly_can_derived", "daly"), ("lv_can", "pylontech")])
def test_can_frames_decode(captures, file, name):
    protocols = {}
    for row in captures(file):
        protocol = protocols.setdefault(row.get("device"), registry.create(name, "can"))
        check(protocol, protocol.feed(CanFrame(int(row["can_id"], 16), row["bytes"], row.get("extended", False))), row)


@pytest.mark.parametrize("file", SERIAL)
def test_noise_and_stumps_between_frames_cost_no_sample(captures, file):
    rows, noise = captures(file), random.Random(1)
    expected = [row["expect"]["voltage_v"] for row in rows if row["expect"].get("voltage_v")]
    for _ in range(20):
        stream = b"".join(noise.randbytes(noise.randrange(300)) + row["bytes"][:7] + row["bytes"] for row in rows)
        assert [sample.voltage_v for sample in registry.create(SERIAL[file], "serial").feed(stream)] == expected


@pytest.mark.parametrize("file", SERIAL)
def test_no_flipped_bit_changes_a_sample(captures, file):
    data = next(row["bytes"] for row in captures(file) if row["expect"].get("current_a", 1))
    (good,) = registry.create(SERIAL[file], "serial").feed(data)
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert {sample[:2] for sample in registry.create(SERIAL[file], "serial").feed(damaged)} <= {good[:2]}


def test_a_hex_record_may_cut_into_a_vedirect_block_anywhere(captures):
    rows = captures("vedirect")
    block, record = rows[0]["bytes"], rows[-1]["bytes"]
    for ending in (b"\n", b"\xfe"):
        for at in range(len(block) - 1):
            protocol = registry.create("vedirect", "serial")
            check(protocol, protocol.feed(block[:at] + record[:-1] + ending + block[at:]), rows[0])


def test_a_discover_voltage_is_withheld_until_its_unit_is_known(captures):
    pack = next(row for row in captures("lv_can") if row["device"] == "Discover AES" and row["can_id"] == "0x356")
    assert registry.create("pylontech", "can").feed(CanFrame(0x356, pack["bytes"])) == []


def test_the_jk_pin_is_neither_kept_nor_logged(captures, caplog):
    data = captures("jk_uart")[0]["bytes"].replace(b"\xb2" + b"0" * 10, b"\xb2" + b"9753197531")
    assert b"97531" in data
    data = data[:-2] + sum(data[:-4]).to_bytes(2)
    protocol = registry.create("jk", "serial")
    with caplog.at_level(logging.DEBUG):
        samples = protocol.feed(data[:-1] + b"?" + data)
    assert len(samples) == 1
    assert "97531" not in caplog.text + repr(samples) + repr(vars(protocol))


def test_requests_are_the_documented_read_commands(shared):
    documented = (shared / "protocols" / "PROTOCOLS.md").read_text()
    daly_pack = registry.create("daly", "serial").polling.requests[-1]
    for request in [daly_pack, *(r for n in ("jbd", "jk") for r in registry.create(n, "serial").polling.requests)]:
        assert f"`{request.hex(' ').upper()}`" in documented
