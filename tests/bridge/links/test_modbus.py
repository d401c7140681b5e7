import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from edge_rul.errors import InputError
from edge_rul_bridge.protocols.bms.base import with_modbus_crc
from edge_rul_bridge.protocols.modbus import shipped_maps
from edge_rul_bridge.protocols.modbus.decoder import create
from edge_rul_bridge.protocols.modbus.register_map import Field, Read, load_register_map
from edge_rul_bridge.protocols.survey import Survey
from tests.bridge.links.peers import PACK, ModbusRtuServer, ModbusTcpServer, connect, drive, first, running

LEAST = "[registers]\nvoltage_v = { register = 1 }\ncurrent_a = { register = 5 }\n"


def decoder(name, medium="serial", **options):
    return create(load_register_map(name), medium, **options)


def rtu(*message):
    return with_modbus_crc(bytes(message))


def reply(*words):
    return rtu(1, 3, 2 * len(words), *struct.pack(f">{len(words)}H", *words))


@pytest.fixture
def written(tmp_path):
    def write(text):
        (tmp_path / "mine.toml").write_text(text)
        return tmp_path / "mine.toml"

    return write


@pytest.mark.parametrize("name", ["daly-d2", "daly-81", "seplos-v3"])
def test_requests_are_the_documented_ones(shared, name):
    documented = (shared / "protocols/MORE_PROTOCOLS.md").read_text()
    assert all(f"`{request.hex(' ').upper()}`" in documented for request in decoder(name).polling.requests)


@pytest.mark.parametrize("medium", ["serial", "modbus"])
@pytest.mark.parametrize("name", shipped_maps())
def test_each_map_reads_its_emulation_byte_by_byte_through_echoes(name, medium):
    protocol, samples = decoder(name, medium), []
    for now_s, answer in enumerate(protocol.emulate(PACK)):
        (request,) = protocol.poll(10 * now_s)[0] or protocol.poll(10 * now_s + 0.5)[0]
        stream = request * (medium == "serial") + answer
        samples += [sample for byte in stream for sample in protocol.feed(bytes([byte]))]
    assert [sample[:3] for sample in samples] == [(-12.5, 52.8, 16 if protocol.reports_cells else None)]
    assert not protocol.skipped


@pytest.mark.parametrize("server", [ModbusTcpServer, ModbusRtuServer])
def test_only_reads_are_sent_and_a_wrong_map_is_explained(server, tmp_path, written):
    with running(server(tmp_path)) as peer:
        peer.show(PACK)
        with connect(*peer.flags) as connection:
            assert first(connection).soc_percent == 50
        wrong = written(f"unit_id = {peer.unit_id}\n" + LEAST.replace("5", "5000"))
        with connect(*peer.flags[:3], wrong) as connection:
            drive(connection, lambda _: "refused register 5000 with exception 2: illegal" in connection.diagnose())
    assert peer.functions == {3}


def test_dalys_state_overrides_the_sign_of_its_current():
    registers = load_register_map("daly-d2")
    inverted = registers.fields | {"current_a": Field(register=0x29, offset=-30000, scale=-0.1)}
    (answer,) = create(registers._replace(fields=inverted), "serial").emulate(PACK)
    assert [sample.current_a for sample in decoder("daly-d2").feed(answer)] == [-12.5]


@pytest.mark.parametrize(
    ("frames", "words"),
    [
        ([rtu(2, 3, 2, 0, 1)], "unit 2 answered, not 1"),
        ([reply(1, 2, 3)], "sent 3 registers with function 3"),
        ([reply(0, 5280, 700, 0, 0, 0, 0, 0)], "gives soc_percent = 700"),
        ([reply(*[3300] * 16, 0, 0, 0, 0), reply(0, 528, 0, 0, 0, 0, 0, 0)], "5.28 V for a pack whose 16 cells add up"),
    ],
)
def test_a_reply_that_does_not_fit_the_map_gives_no_sample(frames, words):
    protocol = decoder("pace")
    assert protocol.feed(b"".join(frames)) == []
    assert words in protocol.problem


def test_a_late_reply_is_not_taken_for_the_next_read_of_its_size(written):
    protocol = decoder(written(LEAST))
    for now_s in (0, 5):
        protocol.poll(now_s)
    assert "does not answer, so check --unit-id" in Survey(protocol).describe()
    assert protocol.feed(reply(52) + reply(3)) == []
    assert not protocol.details


def test_wide_types_and_word_orders(written):
    text = """[registers]
    voltage_v = { register = 0, type = "f32" }
    current_a = { register = 2, type = "s32", low_word_first = true, scale = 0.001 }"""
    (sample,) = decoder(written(text)).feed(reply(0x4253, 0, 0x63C0, 0xFFFF))
    assert sample[:2] == (-40, 52.75)


def test_no_register_is_read_that_a_map_does_not_name():
    assert load_register_map("pace").reads == [Read(15, 20), Read(0, 8)]


def test_another_unit_id_moves_the_reply_with_it():
    protocol = decoder("daly-81", unit_id=0x82)
    assert (protocol.polling.requests[0][0], protocol.emulate(PACK)[0][0]) == (0x82, 0x52)


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("function = 16\n" + LEAST, "nothing is ever written"),
        ("function =", "not valid TOML"),
        ("unit = 1\n" + LEAST, "'unit' is not a key of the map; use baud, unit_id"),
        ("[registers]\nvoltage_v = { register = 1 }", "needs voltage_v and current_a"),
        (LEAST + "soc_percent = 3", "soc_percent must be a table"),
        (LEAST + "soc_percent = { register = 70000 }", "from 0 to 65535"),
        (LEAST + 'cycles = { register = 3, type = "i8" }', "one of u16, s16"),
        (LEAST + "cycles = { register = 3, scale = nan }", "must be numbers"),
        (LEAST + "state = { register = 3 }", "state needs charging"),
        ("reads = [{ first = 0, count = 2 }]\n" + LEAST, "holds all of current_a"),
    ],
)
def test_a_bad_map_is_refused_with_its_cause(written, text, words):
    with pytest.raises(InputError, match=words):
        load_register_map(written(text))


@pytest.mark.parametrize("medium", ["serial", "modbus"])
@given(data=st.data(), name=st.sampled_from(shipped_maps()))
def test_no_input_raises_or_stays(medium, data, name):
    protocol = decoder(name, medium)
    good = data.draw(st.sampled_from(protocol.emulate(PACK)))
    head = 3 if medium == "serial" else 9
    body = good[:head] + data.draw(st.binary(min_size=len(good) - head, max_size=len(good) - head))
    for chunk in (data.draw(st.binary(max_size=300)), rtu(*body[:-2]) if medium == "serial" else body, good[:-1]):
        assert all(0 < sample.voltage_v <= 2000 for sample in protocol.feed(chunk))
    assert len(protocol._buffer) < 300


@pytest.mark.parametrize("absent", [0x00FF, 0xFFFF, 0])
def test_an_absent_daly_probe_hides_no_working_one(absent):
    words = [0] * 62
    words[0x20:0x24] = 61, absent, 63, absent
    words[0x28], words[0x29], words[0x32] = 528, 30000, 4
    (sample,) = decoder("daly-d2").feed(rtu(0xD2, 3, 124, *struct.pack(">62H", *words)))
    assert sample.temperature_c == 23


def test_an_impossible_highest_temperature_gives_way_to_the_probes(written):
    text = "highest_temperature_c = { register = 2 }\ntemperatures_c = { register = 3, count = 2 }"
    assert decoder(written(LEAST + text)).feed(reply(52, 215, 21, 215, 3))[0].temperature_c == 21


def test_a_unit_that_stops_answering_is_said_to_have_gone_silent():
    protocol = decoder("pace")
    survey, answers = Survey(protocol), protocol.emulate(PACK)
    assert any(map(survey.feed, answers))
    survey.feed(answers[0])
    for now_s in range(0, 30, 3):
        protocol.poll(now_s)
    assert "went silent" in survey.describe()
    assert "speed" not in survey.describe()


def test_a_seplos_at_address_0_is_read_with_that_unit_id():
    protocol = decoder("seplos-v3", unit_id=0)
    assert protocol.polling.requests[-1] == rtu(0, 4, 0x10, 0, 0, 17)
    assert protocol.feed(rtu(0, 4, 34, *struct.pack(">Hh30x", 5280, -1250)))[0][:2] == (-12.5, 52.8)
