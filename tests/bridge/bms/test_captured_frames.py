"""The decoders against frames that real devices sent."""

import json
import logging
import math
import random
from functools import cache

import pytest

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame
from edge_rul_bridge.protocols.modbus.decoder import ModbusRtu
from edge_rul_bridge.protocols.modbus.register_map import load_register_map
from edge_rul_bridge.protocols.survey import Survey

SERIAL = {
    "jbd": "jbd",
    "daly_uart": "daly",
    "jk_uart": "jk",
    "jk_pb": "jk-pb",
    "vedirect": "vedirect",
    "pace_rs232": "pace",
    "seplos_v2": "seplos",
    "eg4_lifepower": "eg4",
    "pylontech_rs485": "pylontech-rs485",
}
MODBUS = {"daly_modbus": {0xD2: "daly-d2", 0x51: "daly-81"}, "seplos_v3": {0x01: "seplos-v3"}}  # by the first byte
CAN = {"daly_can_derived": "daly", "lv_can": "pylontech"}
RENAMED = {
    "soc_pct": "soc_percent",
    "soh_pct": "soh_percent",
    "soc_fine_pct": "fine_soc_percent",
    "temps_c": "temperatures_c",
    "temp_sensors": "temperature_sensors",
    "ext_full_ah": "full_charge_ah",
    "ext_remaining_ah": "full_charge_remaining_ah",
    "actual_ah": "full_charge_ah",
    "full_ah": "full_charge_ah",
    "cell_mv": "cells_mv",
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
    for framing in ("command", "register", "hex_records", "address"):
        details.pop(framing, None)
    if details.pop("first_register", None) is not None:  # a register map has names of its own
        for theirs, ours in {"highest_cell_mv": "highest_cell_v", "lowest_cell_mv": "lowest_cell_v"}.items():
            details |= {ours: details.pop(theirs) / 1000} if theirs in details else {}
        if "cells_mv" in details:
            details["cell_voltages_v"] = [millivolts / 1000 for millivolts in details.pop("cells_mv")]
        if "temp_max_c" in details:
            details["highest_temperature_c"] = details.pop("temp_max_c")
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


register_map = cache(load_register_map)


def decoder(file, data=b""):
    if file in MODBUS:
        return ModbusRtu(register_map(MODBUS[file][data[0]]))
    return registry.create(SERIAL[file], "serial")


def decode(protocol, *chunks):
    return [sample for chunk in chunks for sample in protocol.feed(chunk)] + protocol.release(math.inf)


def modules(row):
    return [in_our_words(module) for module in row["expect"].get("modules", [row["expect"]])]


def check(protocol, samples, row):
    newest = modules(row)[-1]
    assert newest
    assert {name: protocol.details[name] for name in newest} == newest
    wanted = [module for module in modules(row) if module.get("voltage_v")]
    assert [sample[:2] for sample in samples] == [(module["current_a"], module["voltage_v"]) for module in wanted]
    for sample, module in zip(samples, wanted, strict=True):
        if "cells_mv" in module:
            assert (sample.lowest_cell_v, sample.bms_cycles) == (min(module["cells_mv"]) / 1000, module["cycles"])
            share_percent = 100 * module["remaining_ah"] / module["full_charge_ah"]
            assert sample.soc_percent == pytest.approx(module.get("soc_percent", share_percent), abs=0.01)
        cells_v = module.get("cell_voltages_v") or [millivolts / 1000 for millivolts in module.get("cells_mv", ())]
        if cells_v:
            assert sample.cell_voltages_v == tuple(cells_v)
        if module.get("full_charge_ah"):
            assert sample.bms_capacity_ah == module["full_charge_ah"]
        if module.get("temperatures_c"):
            assert sample.temperature_c in module["temperatures_c"]
    if "address" in row["expect"]:
        assert samples[0].module == str(row["expect"]["address"])


def test_every_file_of_frames_is_in_this_suite(shared):
    assert {path.stem for path in (shared / "protocols" / "frames").iterdir()} == {
        *MODBUS,
        *SERIAL,
        *CAN,
    }


@pytest.mark.parametrize("file", [*SERIAL, *MODBUS])
def test_serial_frames_decode_however_they_are_split(captures, file):
    for row in captures(file):
        data = row["bytes"]
        splits = [[data[:at], data[at:]] for at in range(len(data))] + [[bytes([byte]) for byte in data]]
        for chunks in splits:
            protocol = decoder(file, data)
            check(protocol, decode(protocol, *chunks), row)


@pytest.mark.parametrize("file", CAN)
def test_can_frames_decode(captures, file):
    protocols = {}
    for row in captures(file):
        protocol = protocols.setdefault(row.get("device"), registry.create(CAN[file], "can"))
        check(protocol, protocol.feed(CanFrame(int(row["can_id"], 16), row["bytes"], row.get("extended", False))), row)


@pytest.mark.parametrize("file", SERIAL)
def test_noise_and_stumps_between_frames_cost_no_sample(captures, file):
    rows, noise = captures(file), random.Random(1)
    if file == "jk_pb":  # a record that is cut off from its acknowledgement is nobody's
        rows = [row for row in rows if "address" in row["expect"]]
    expected = [module["voltage_v"] for row in rows for module in modules(row) if module.get("voltage_v")]
    for _ in range(20):
        stream = b"".join(noise.randbytes(noise.randrange(300)) + row["bytes"][:7] + row["bytes"] for row in rows)
        assert [sample.voltage_v for sample in decode(decoder(file), stream)] == expected


@pytest.mark.parametrize("file", [*SERIAL, *MODBUS])
def test_no_flipped_bit_changes_a_sample(captures, file):
    data = min((row["bytes"] for row in captures(file) if decode(decoder(file, row["bytes"]), row["bytes"])), key=len)
    good = {sample[:2] for sample in decode(decoder(file, data), data)}
    for bit in range(8 * len(data)):
        damaged = (int.from_bytes(data) ^ 1 << bit).to_bytes(len(data))
        assert {sample[:2] for sample in decode(decoder(file, data), damaged)} <= good


@pytest.mark.parametrize("file", SERIAL)
def test_every_other_protocol_gives_nothing_and_the_right_one_is_named(captures, file):
    stream = b"".join(row["bytes"] for row in captures(file))
    for name in registry.NAMES:
        if name != SERIAL[file] and "serial" in registry.media(name):
            survey = Survey(registry.create(name, "serial"))
            assert survey.feed(stream) == []
            assert survey.describe().startswith(f"{len(stream)} bytes arrived")
            assert survey.describe().endswith(f"they decode with --protocol {SERIAL[file]}")


def test_a_jk_boards_cells_add_up_to_its_voltage(captures):
    for row in captures("jk_uart"):
        (sample,) = decode(decoder("jk_uart"), row["bytes"])
        assert len(sample.cell_voltages_v) == row["expect"]["cells"]
        assert sum(sample.cell_voltages_v) == pytest.approx(row["expect"]["voltage_v"], abs=0.05)


def test_the_two_dialects_with_one_header_are_told_apart_by_their_cells(captures):
    protocol = registry.create("pylontech-rs485", "serial")
    assert protocol.feed(captures("seplos_v2")[0]["bytes"]) == []
    assert "cells add up to 52.805 V and the pack reads 5.28 V" in protocol.problem


def test_each_module_of_a_stack_is_numbered_by_its_address(captures):
    stack, *_, lone = (row["bytes"] for row in captures("pylontech_rs485"))
    assert [sample.module for sample in decoder("pylontech_rs485").feed(stack)] == ["2", "3", "4"]
    assert [sample.module for sample in registry.create("pylontech-rs485", "serial", address=[2]).feed(lone)] == [None]


def test_the_temperature_is_a_cells_and_not_the_boards(captures):
    for file, warmest_cell_c in {"pace_rs232": 24.1, "eg4_lifepower": 25.1, "pylontech_rs485": 22.0}.items():
        assert decoder(file).feed(captures(file)[0]["bytes"])[0].temperature_c == warmest_cell_c


def test_a_hex_record_may_cut_into_a_vedirect_block_anywhere(captures):
    rows = captures("vedirect")
    block, record = rows[0]["bytes"], rows[-1]["bytes"]
    for ending in (b"\n", b"\xfe"):
        for at in range(len(block) - 1):
            protocol = registry.create("vedirect", "serial")
            check(protocol, protocol.feed(block[:at] + record[:-1] + ending + block[at:]), rows[0])


def test_a_discover_voltage_is_withheld_until_its_unit_is_known(captures):
    pack = next(row for row in captures("lv_can") if row["device"] == "Discover AES" and row["can_id"] == "0x356")
    assert decode(registry.create("pylontech", "can"), *[CanFrame(0x356, pack["bytes"])] * 30) == []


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
    documented = (shared / "protocols" / "MORE_PROTOCOLS.md").read_text()
    for name in ("pace", "seplos", "eg4"):
        (request,) = registry.create(name, "serial").polling.requests
        assert f"`{request.decode()}`".replace("\r`", "`") in documented
    listener = registry.create("jk-pb", "serial")
    listener.poll(0)
    (request,), _ = listener.poll(60)
    assert f"`{request.hex(' ').upper()}`" in documented
