"""Several modules on one bus: whom we ask, whom we follow, and under which name."""

import pytest

from edge_rul.errors import SettingError
from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState
from edge_rul_bridge.protocols.bms import jk_pb, rack

PACK = PackState(current_a=-12.3, voltage_v=52.8, cells=16, rated_ah=100)
ADDRESSED = [("daly", "serial"), ("daly", "can"), *((name, "serial") for name in rack.DIALECTS)]
each_link = pytest.mark.parametrize("link", ADDRESSED, ids="-".join)


def modules_at(link, *addresses):
    """Each request with its reply. A module draws as many amperes as its address."""
    replies = {}
    for address in addresses:
        module = registry.create(*link, address=[address])
        replies |= zip(module.polling.requests, module.emulate_replies(PACK._replace(current_a=-address)), strict=True)
    return replies


def run(protocol, replies, from_s, until_s):
    """The samples, and the requests that were sent."""
    now_s, samples, sent = from_s, [], []
    while now_s < until_s:
        requests, due_s = protocol.poll(now_s)
        sent += requests
        answers = [answer for request in requests for answer in replies.get(request, ())]
        samples += [sample for answer in answers for sample in protocol.feed(answer)]
        now_s = now_s if answers else due_s or until_s
    return samples, sent


def followed(samples):
    return {sample.module: sample.current_a for sample in samples}


@each_link
def test_each_named_module_is_a_battery_and_an_absent_one_holds_up_none(link, caplog):
    samples, _ = run(registry.create(*link, address=[3, 5, 9]), modules_at(link, 3, 4, 5), 0, 60)
    assert {(sample.module, sample.current_a, sample.lowest_cell_v) for sample in samples} == {
        ("3", -3, 3.3),
        ("5", -5, 3.3),
    }
    assert len(samples) >= 36
    assert caplog.text.count("address 9 has not answered") == 1


@each_link
def test_a_lone_named_module_has_no_number_and_a_stranger_is_pointed_out(link):
    protocol = registry.create(*link, address=[3])
    assert not any(protocol.feed(chunk) for reply in modules_at(link, 4).values() for chunk in reply)
    assert "add --address 4" in protocol.problem
    assert followed(run(protocol, modules_at(link, 3), 0, 3)[0]) == {None: -3}


@each_link
def test_a_module_at_another_address_is_found_and_numbered(link):
    assert followed(run(registry.create(*link), modules_at(link, 7), 0, 40)[0]) == {"7": -7}


def test_a_board_that_slept_at_the_usual_address_is_read_once_it_wakes():
    link = ADDRESSED[0]
    protocol = registry.create(*link)
    run(protocol, modules_at(link, 2), 0, 10)
    assert followed(run(protocol, modules_at(link, 1, 2), 10, 15)[0]) == {None: -1, "2": -2}


def test_no_other_address_is_asked_once_the_usual_one_answers():
    link = ADDRESSED[0]
    assert set(run(registry.create(*link), modules_at(link, 1, 2), 0, 30)[1]) == set(modules_at(link, 1))


def test_a_refusal_names_its_reason_and_the_dialect_of_its_header():
    protocol = registry.create("seplos", "serial")
    assert protocol.feed(rack.rack_frame(0x25, 0, 0x46, 1, b"")) == []
    assert protocol.problem.endswith("refusing the request (wrong version); that header is used by --protocol pace")


def test_a_reply_from_an_impossible_address_makes_no_battery():
    protocol = registry.create("pylontech-rs485", "serial")
    payload = bytes.fromhex(protocol.emulate(PACK)[0][13:-5].decode())
    assert protocol.feed(rack.rack_frame(0x20, 192, 0x46, rack.GOOD, payload)) == []
    assert "address 192" in protocol.problem


def test_an_impossible_address_is_refused():
    with pytest.raises(SettingError, match="addresses 1 to 16"):
        registry.create("daly", "serial", address=[0])


def jk_record(address):
    return jk_pb.JkPb(address=[address]).emulate(PACK._replace(current_a=-address))[0]


def test_jk_pb_sends_nothing_while_a_master_polls():
    protocol, samples = jk_pb.JkPb(), []
    for now_s in range(0, 100, 7):
        assert protocol.poll(now_s)[0] == []
        samples += protocol.feed(
            jk_record(0) + jk_pb.request(2) + jk_record(2)[:-8] + b"\0" + jk_record(2)[-8:] + b"\0"
        )
        assert protocol.poll(now_s)[0] == []
    assert followed(samples) == {"0": 0, "2": -2}
    assert len(samples) == 30
    assert not protocol.skipped


def test_jk_pb_asks_on_a_silent_bus_and_gives_way_to_a_master():
    protocol, replies = jk_pb.JkPb(), {jk_pb.request(1): [jk_pb.request(1) + jk_record(1)]}
    assert run(protocol, replies, 0, 7.5) == ([], [])
    samples, sent = run(protocol, replies, 7.5, 20)
    assert (followed(samples), set(sent), len(samples)) == ({"1": -1}, {jk_pb.request(1)}, 12)
    protocol.feed(jk_record(0))
    assert run(protocol, replies, 20, 27.5) == ([], [])


def test_jk_pb_never_writes_to_the_broadcast_address_or_searches():
    assert set(run(jk_pb.JkPb(address=[0, 3]), {}, 0, 100)[1]) == {jk_pb.request(3)}
    assert set(run(jk_pb.JkPb(), {}, 0, 100)[1]) == {jk_pb.request(1)}
    assert run(jk_pb.JkPb(address=[0]), {}, 0, 100)[1] == []


def test_a_jk_pb_record_with_a_damaged_acknowledgement_goes_to_no_battery():
    for at in range(-8, 0):
        damaged = bytearray(jk_record(2))
        damaged[at] ^= 1
        assert followed(jk_pb.JkPb().feed(bytes(damaged) + jk_record(3))) == {"3": -3}


def test_a_jk_pb_record_that_has_no_acknowledgement_comes_after_a_moment():
    protocol = jk_pb.JkPb()
    assert protocol.feed(jk_record(2)[:-8]) == protocol.release(10) == []
    assert followed(protocol.release(10.5)) == {None: -2}


def under_header(name, pack_byte, header_address):
    """A reply whose payload names one pack, and whose header another."""
    frame = registry.create(name, "serial", address=[pack_byte]).emulate(PACK._replace(current_a=-pack_byte))[0]
    return rack.rack_frame(int(frame[1:3], 16), header_address, 0x46, rack.GOOD, bytes.fromhex(frame[13:-5].decode()))


def test_a_pace_master_answers_for_every_pack_under_its_own_address():
    protocol = registry.create("pace", "serial", address=[2, 1])
    replies = dict(zip(protocol.polling.requests, [[under_header("pace", pack, 1)] for pack in (2, 1)], strict=True))
    assert {(sample.module, sample.current_a) for sample in run(protocol, replies, 0, 5)[0]} == {("1", -1), ("2", -2)}


def test_a_seplos_pack_is_named_by_its_header_alone():
    assert followed(registry.create("seplos", "serial", address=[0, 1]).feed(under_header("seplos", 1, 0))) == {"0": -1}
