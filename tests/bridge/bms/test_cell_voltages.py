"""Every cell's voltage reaches the sample, in order and as the BMS reported it."""

import struct
from functools import partial

import pytest

from edge_rul.errors import InputError
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame, PackState
from edge_rul_bridge.protocols.bms import daly
from edge_rul_bridge.protocols.modbus.decoder import ModbusRtu
from edge_rul_bridge.protocols.modbus.register_map import load_register_map

PROTOCOLS = ("jbd", "daly", "jk", "jk-pb", "pylontech-rs485", "pace", "seplos", "eg4")
MAPS = ("daly-81", "daly-d2", "pace", "seplos-v3")
UNEVEN_V = tuple(millivolts / 1000 for millivolts in range(3290, 3320, 2))
each_bms = pytest.mark.parametrize(
    "bms", [*((name, "serial") for name in PROTOCOLS), ("daly", "can"), *((name, "map") for name in MAPS)], ids="-".join
)


def create(name, medium):
    return ModbusRtu(load_register_map(name)) if medium == "map" else registry.create(name, medium)


def pack(cells_v, voltage_v=None):
    return PackState(-12.3, voltage_v or sum(cells_v), len(cells_v), 100, cell_voltages_v=cells_v)


def read(protocol, chunks):
    (sample,) = (sample for chunk in chunks for sample in protocol.feed(chunk))
    return sample


@each_bms
def test_cells_that_differ_arrive_in_order(bms):
    protocol = create(*bms)
    sample = read(protocol, protocol.emulate(pack(UNEVEN_V)))
    assert (sample.cell_voltages_v, sample.lowest_cell_v, sample.highest_cell_v) == (UNEVEN_V, 3.29, 3.318)


@each_bms
@pytest.mark.parametrize(
    ("cells_v", "voltage_v"), [((3.3, 0, 3.3, 3.3), 13.2), ((3.3, 0, 3.3, 3.3), 9.9), ((3.3, 0, 6.6, 3.3), 13.2)]
)
def test_a_dead_sense_wire_shows_in_its_place_and_is_no_lowest_cell(bms, cells_v, voltage_v):
    protocol = create(*bms)
    sample = read(protocol, protocol.emulate(pack(cells_v, voltage_v)))
    assert (sample.cell_voltages_v, sample.cells_in_series, sample.lowest_cell_v) == (cells_v, 4, None)


def test_the_two_extremes_of_an_inverters_bus_do_not_pass_for_two_cells():
    protocol = create("pylontech", "can")
    sample = read(protocol, protocol.emulate(pack(UNEVEN_V)))
    assert (sample.cell_voltages_v, sample.lowest_cell_v, sample.highest_cell_v) == (None, 3.29, 3.318)


def daly_cells(first, frames):
    data = ("0CE4 0CE5 0CE6", "0CE7 0000 0000", *["0000 0000 0000"] * 14)
    return [daly.daly_frame(1, 0x95, bytes.fromhex(f"{first + at:02X} {data[at]} 40")) for at in frames]


@pytest.mark.parametrize("first", [0, 1])
def test_dalys_frames_may_be_padded_and_a_lost_one_shifts_no_cell(first):
    protocol = create("daly", "serial")
    *before, _, last = protocol.emulate(pack((3.2,) * 4))
    sample = read(protocol, [*before, *daly_cells(first, range(16)), last])
    assert sample.cell_voltages_v == (3.3, 3.301, 3.302, 3.303)
    sample = read(protocol, [*before, *daly_cells(first, range(1, 16)), last])
    assert (sample.cell_voltages_v, sample.lowest_cell_v) == (None, 3.2)


def test_no_request_cuts_into_dalys_padding():
    protocol, now_s = create("daly", "serial"), 0.0
    for reply in protocol.emulate(pack((3.2,) * 4))[:-2]:
        assert protocol.poll(now_s)[0]
        protocol.feed(reply)
        now_s = protocol.poll(now_s)[1]
    assert protocol.poll(now_s)[0] == [daly.daly_frame(0x40, 0x95)]
    for frame in daly_cells(1, range(16)):
        protocol.feed(frame)
        now_s += 13 / 960
        assert protocol.poll(now_s)[0] == []
    assert protocol.poll(now_s + 0.1)[0] == [daly.daly_frame(0x40, 0x90)]


@pytest.fixture
def bus(tmp_path):
    """Twelve cells, multiplexed two to a frame, whose names do not sort in their order."""
    lines = ["BO_ 1 Pack: 8 Bms", ' SG_ I : 0|16@1- (0.1,0) [0|0] "A" X', ' SG_ CellSum : 16|16@1+ (0.1,0) [0|0] "V" X']
    lines += ["BO_ 2 Cells: 8 Bms", ' SG_ Pair M : 0|8@1+ (1,0) [0|0] "" X']
    lines += [f' SG_ Cell{n + 1} m{n // 2} : {8 + n % 2 * 16}|16@1+ (1,0) [0|5000] "mV" X' for n in range(12)]
    (tmp_path / "bus.dbc").write_text("\n".join(lines))
    return partial(
        registry.create, "dbc", "can", dbc=tmp_path / "bus.dbc", current_signal="I", voltage_signal="CellSum"
    )


def test_a_dbc_files_cells_come_in_the_order_of_their_numbers_once_all_are_new(bus):
    protocol = bus(cell_signals="Cell[0-9]*")
    cells = [CanFrame(2, struct.pack("<BHH3x", pair, 3290 + 4 * pair, 3292 + 4 * pair)) for pair in range(6)]
    current = CanFrame(1, struct.pack("<hH4x", -123, 396))
    assert read(protocol, [*cells[3:], current]).cell_voltages_v is None
    assert read(protocol, [*cells[:3], current]).cell_voltages_v == UNEVEN_V[:12]
    assert read(protocol, [*cells[:5], current]).cell_voltages_v is None
    assert protocol.emulate(pack(UNEVEN_V[:12])) == [*cells, current]


@pytest.mark.parametrize("pattern", ["Cell*", "Zelle*", "Cell1"])
def test_a_pattern_that_does_not_fit_just_the_cells_is_refused(bus, pattern):
    with pytest.raises(InputError, match="one numbered signal for each cell"):
        bus(cell_signals=pattern)
