"""What every BMS protocol must do, and the few things that are peculiar to one."""

import math
import pickle
import random
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.errors import InputError
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import CanFrame, PackState
from edge_rul_bridge.protocols.bms import daly, jbd, jk, rack
from edge_rul_bridge.protocols.bms.base import BmsProtocol
from edge_rul_bridge.protocols.survey import Survey

PACK = PackState(current_a=-12.3, voltage_v=52.8, cells=16, rated_ah=100)
EVERY_LINK = [(name, medium) for name in registry.NAMES for medium in registry.media(name)]
LINKS = [link for link in EVERY_LINK if isinstance(registry.create(*link), BmsProtocol)]
SERIAL = [name for name, medium in LINKS if medium == "serial"]
POLLED = [link for link in LINKS if registry.create(*link).polling]


def decode(protocol, chunks):
    return [sample for chunk in chunks for sample in protocol.feed(chunk)]


@pytest.mark.parametrize("link", LINKS, ids="-".join)
@given(tenths_a=st.integers(-3000, 3000), tenths_v=st.integers(400, 600), scale=st.sampled_from([1, -1, 10, -0.5]))
def test_current_and_voltage_survive_the_wire_and_take_the_scale(link, tenths_a, tenths_v, scale):
    protocol = registry.create(*link)
    protocol.current_scale = scale
    (sample,) = decode(protocol, protocol.emulate(PACK._replace(current_a=tenths_a / 10, voltage_v=tenths_v / 10)))
    assert sample[:2] == pytest.approx((scale * tenths_a / 10, tenths_v / 10))
    assert sample.cells_in_series == (16 if protocol.reports_cells else None)


@pytest.mark.parametrize("link", LINKS, ids="-".join)
def test_charge_temperature_and_full_capacity_survive_the_wire(link):
    protocol = registry.create(*link)
    (sample,) = decode(protocol, protocol.emulate(PACK._replace(soc_percent=37, temperature_c=-7, capacity_ah=91)))
    assert (sample.soc_percent, sample.temperature_c) == (37, -7)
    assert sample.bms_capacity_ah == {"daly": None, "vedirect": None, "pylontech": 100}.get(link[0], 91)


@pytest.mark.parametrize("link", LINKS, ids="-".join)
@given(data=st.data())
def test_no_input_raises(link, data):
    protocol = registry.create(*link)
    good = protocol.emulate(PACK)
    if link[1] == "can":
        identifiers = [frame.identifier for frame in good] + [0x354, 0x35E, 0x35F, 0x373, 0x400, 0x405, 0x409]
        chunk = st.builds(CanFrame, st.sampled_from(identifiers), st.binary(max_size=12), st.booleans())
    else:
        payload = st.binary(max_size=80)
        chunk = st.one_of(
            payload,
            st.builds(lambda frame, cut: frame[:cut], st.sampled_from(good), st.integers(0, 120)),
            st.builds(jbd.jbd_frame, st.sampled_from([3, 4, 5, 0xA5]), st.sampled_from([0, 0x80]), payload),
            st.builds(daly.daly_frame, st.just(1), st.integers(0x8F, 0x95), st.binary(min_size=8, max_size=8)),
            st.builds(lambda tail: jk.jk_frame(1, b"\x83\x14\x00\x84\x00\x10" + tail), payload),
            st.builds(rack.rack_frame, *map(st.sampled_from, ([0x20, 0x25], [0, 1], [0x46, 0x4A], [0, 1])), payload),
        )
    decode(protocol, good)
    for sample in decode(protocol, data.draw(st.lists(chunk, max_size=12))):
        assert math.isfinite(sample.current_a) and sample.voltage_v > 0
    assert decode(protocol, good * 12)[-1][:2] == PACK[:2]


@pytest.mark.parametrize("name", SERIAL)
def test_memory_is_bounded(name):
    openings = (
        b"\xdd\x03\x00\xff",
        b"NW\x02\x50",
        b"\xa5",
        b":0",
        b"0",
        b"\r\nV\t1",
        b"~200246003FFF",
        b"\x55\xaa\xeb\x90",
    )
    for filler in (None, *openings):
        protocol = registry.create(name, "serial")
        protocol.feed(b":")
        for seed in range(6):
            protocol.feed(filler * (4000 // len(filler)) if filler else random.Random(seed).randbytes(4000))
            assert len(pickle.dumps(protocol)) < 6000


@pytest.mark.parametrize("name", SERIAL)
def test_reopening_forgets_half_a_frame(name):
    protocol = registry.create(name, "serial")
    stream = b"".join(protocol.emulate(PACK)[: 1 if name == "vedirect" else None])
    protocol.feed(stream[:-5])
    protocol.reset()
    assert protocol.feed(stream[-5:]) == []


@pytest.mark.parametrize("name", ["vedirect", "pylontech"])
def test_listeners_ask_nothing(name):
    protocol = registry.create(name, registry.media(name)[0])
    assert protocol.listen_only
    assert protocol.poll(0) == ([], None)


@pytest.mark.parametrize("link", POLLED, ids="-".join)
def test_a_board_that_only_echoes_gives_nothing_and_is_read_once_it_wakes(link):
    protocol = registry.create(*link)
    replies = dict(zip(protocol.polling.requests, protocol.emulate_replies(PACK), strict=True))
    now_s, sample_times_s, sent = 0.0, [], 0
    while now_s < 130:
        requests, due_s = protocol.poll(now_s)
        sent += len(requests)
        assert decode(protocol, requests) == []
        if now_s > 100 and requests and requests[0] in replies:
            sample_times_s += [now_s for _ in decode(protocol, replies[requests[0]])]
            assert protocol.poll(now_s)[0] == []
            due_s = protocol.poll(now_s)[1]
        now_s = due_s
    assert sample_times_s[0] < 113
    assert len(sample_times_s) == pytest.approx(130 - sample_times_s[0], abs=2)
    assert sent < 400
    assert not protocol.skipped


@pytest.mark.parametrize("link", POLLED[:3], ids="-".join)
def test_cell_voltages_serve_one_sample_only(link):
    protocol = registry.create(*link)
    messages = protocol.emulate(PACK)
    fresh, stale = decode(protocol, [*messages, messages[-1]])
    assert (fresh.lowest_cell_v, stale.lowest_cell_v) == (3.3, None)


def test_old_jk_firmware_has_an_offset_current_and_frost_is_negative():
    fields = b"\x81\x00\x69\x83\x14\x00\x84" + struct.pack(">H", 11000) + b"\xc0\x00"
    (sample,) = registry.create("jk", "serial").feed(jk.jk_frame(jk.REPLY, fields))
    assert (sample.current_a, sample.temperature_c) == (-10, -5)


def test_a_jk_frame_that_hides_its_current_format_gives_no_sample():
    protocol = registry.create("jk", "serial")
    assert protocol.feed(jk.jk_frame(jk.REPLY, b"\x83\x14\x00\x84\x2a\xf8\x01\x00\xc0\x00")) == []
    assert "current's format" in protocol.problem


def test_a_battery_that_sends_no_limits_is_read_in_the_end_with_a_warning(caplog):
    protocol = registry.create("pylontech", "can")
    assert [sample[:2] for sample in decode(protocol, protocol.emulate(PACK)[-1:] * 12)] == [PACK[:2]] * 2
    assert caplog.text.count("see that 52.8 V is right") == 1


def test_the_voltages_unit_outlasts_a_charge_limit_of_zero():
    protocol = registry.create("pylontech", "can")
    pack = CanFrame(0x356, struct.pack("<Hh", 528, 0))
    frames = CanFrame(0x351, struct.pack("<H", 558)), pack, CanFrame(0x351, bytes(2)), pack
    assert [sample.voltage_v for sample in decode(protocol, frames)] == [52.8, 52.8]


def daly_round(current_a, *, says_a=None, is_inverted=False):
    """A board's replies. Its state is that of the current `says_a`."""
    emulate = registry.create("daly", "serial").emulate
    state = emulate(PACK._replace(current_a=current_a if says_a is None else says_a))[:-1]
    return [*state, emulate(PACK._replace(current_a=-current_a if is_inverted else current_a))[-1]]


@pytest.mark.parametrize("is_inverted", [False, True])
def test_dalys_state_gives_the_sign_and_a_stale_state_does_not_turn_it(is_inverted):
    rounds = [(5, 0), (5, 5), (5, 5), (5, 5), (-8, 5), (-8, -8), (1, 0)]
    frames = [f for now_a, says_a in rounds for f in daly_round(now_a, says_a=says_a, is_inverted=is_inverted)]
    assert [sample.current_a for sample in decode(registry.create("daly", "serial"), frames)] == [5, 5, 5, -8, -8, 1]


def test_an_inverted_daly_that_was_corrected_by_hand_stays_right():
    protocol = registry.create("daly", "serial")
    protocol.current_scale = -1
    assert {sample.current_a for sample in decode(protocol, daly_round(5, is_inverted=True) * 9)} == {5}


def test_jbd_coarse_units_are_pointed_out_once(caplog):
    frame = jbd.jbd_frame(3, 0, jbd.BASIC_LAYOUT.pack(5200, 10, 0, 0, 0, 0, 50, 0x83, 16, 0))
    assert len(registry.create("jbd", "serial").feed(frame * 3)) == 3
    assert caplog.text.count("--current-scale 10") == 1


def test_the_registry_names_the_right_link():
    with pytest.raises(InputError, match="use --can"):
        registry.create("pylontech", "serial")


@pytest.mark.parametrize(
    ("sent_ah", "rated_ah", "taken_ah", "advice"),
    [
        (9.997, 100, 99.97, "10 mAh"),
        (4, 100, 40, "10 mAh"),
        (9.997, None, 9.997, "99.97 Ah"),
        (20, 50, 20, ""),
        (50, 500, 50, ""),
    ],
    ids=["PACE", "worn PACE", "no rating", "worn Pylontech", "a whole stack's rating"],
)
def test_a_board_in_pylontech_mode_may_count_in_10_mah(sent_ah, rated_ah, taken_ah, advice, caplog):
    protocol = registry.create("pylontech-rs485", "serial")
    protocol.rated_ah = rated_ah
    samples = decode(protocol, protocol.emulate(PACK._replace(capacity_ah=sent_ah)) * 2)
    assert [sample.bms_capacity_ah for sample in samples] == pytest.approx([taken_ah] * 2)
    assert protocol.details["remaining_ah"] == pytest.approx(taken_ah / 2, abs=0.01)
    assert [advice in message for message in caplog.messages if "10 mAh" in message] == [True] * bool(advice)


@pytest.mark.parametrize(("rated_ah", "warnings"), [(10, 1), (1000, 1), (80, 0), (250, 0)])
def test_a_capacity_that_is_far_from_the_rating_is_pointed_out_once(rated_ah, warnings, caplog):
    protocol = registry.create("jk", "serial")
    protocol.rated_ah = rated_ah
    decode(protocol, protocol.emulate(PACK) * 2)
    assert caplog.text.count(f"100 Ah, and the rating is {rated_ah} Ah") == warnings


@pytest.mark.parametrize("link", LINKS, ids="-".join)
@pytest.mark.parametrize("temperature_c", [-40, 215])
def test_an_impossible_temperature_is_a_blank(link, temperature_c):
    if link[0] == "jk":  # it has no way to send heat of more than 100 degrees
        temperature_c = -abs(temperature_c)
    protocol = registry.create(*link)
    (sample,) = decode(protocol, protocol.emulate(PACK._replace(temperature_c=temperature_c)))
    assert sample.temperature_c is None


@pytest.mark.parametrize("link", LINKS, ids="-".join)
def test_a_bms_that_stops_anywhere_in_a_round_is_said_to_have_gone_silent(link):
    chunks = registry.create(*link).emulate(PACK)
    if link[1] == "serial":
        stream = b"".join(chunks)
        chunks = [stream[at : at + 5] for at in range(0, len(stream), 5)]
    for cut in range(len(chunks)):
        survey = Survey(registry.create(*link))
        assert decode(survey, [*chunks, *chunks, *chunks[:cut]])
        assert "went silent" in survey.describe()


def test_a_bms_that_stops_in_its_first_round_went_silent_too_and_noise_is_not_silence():
    protocol = registry.create("daly", "serial")
    survey = Survey(protocol)
    assert decode(survey, protocol.emulate(PACK)[:2]) == []
    assert "went silent" in survey.describe()
    survey.feed(bytes(range(100)) * 20)
    assert "only noise" in survey.describe()
