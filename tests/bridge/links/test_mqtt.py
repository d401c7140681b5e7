import json
import math
import socket
import threading

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from edge_rul_bridge.links.mqtt import subscriber
from edge_rul_bridge.links.mqtt.decoders import CapacityTopics, SampleTopics
from edge_rul_bridge.links.mqtt.payloads import Message, Source
from edge_rul_bridge.mqtt import client
from edge_rul_bridge.mqtt.broker import parse_broker
from tests.bridge.links.peers import Broker, connect, drive, first, opened, running

JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: (
        st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["a", "0", "value", "cycle"]), inner, max_size=2)
    ),
    max_leaves=6,
)


@pytest.fixture
def broker(tmp_path):
    with running(Broker(tmp_path)) as broker:
        yield broker


def sample_topics(availability="status"):
    sources = [Source("current", "i"), Source("voltage", "v"), Source("soc", "s")]
    return SampleTopics(sources, availability=Source.parse("availability", availability), hold_s=60)


def replay(decoder, script):
    """What comes of `TOPIC=PAYLOAD` (retained with a `*`), of `+SECONDS` that pass, and of a `reconnect`."""
    items, now_s = [], 0.0
    decoder.reset()
    for event in script.split():
        if event == "reconnect":
            decoder.reset()
        elif event.startswith("+"):
            for _ in range(4 * int(event)):
                items += decoder.release(now_s := now_s + 0.25)
        else:
            topic, payload = event.lstrip("*").split("=")
            items += decoder.feed(Message(topic, payload.encode(), retained=event[0] == "*")) + decoder.release(now_s)
    return items


@pytest.mark.parametrize(
    ("script", "expected"),
    [
        pytest.param("i=0 v=53 i=-9 v=52", "0/53 -9/52", id="a new current waits for its voltage"),
        pytest.param("i=-9 v=53 v=52 +2", "-9/53 -9/52 -9/52", id="an unchanged value is held"),
        pytest.param("*i=-9 *v=53 +5 v=52 +5", "", id="retained is not fresh"),
        pytest.param("i=-9 v=53 i=unavailable v=52 +5 i=-8 v=51", "-9/53 -8/51 gap", id="unavailable"),
        pytest.param("i=-9 v=53 status=offline +5 i=-8 v=51", "-9/53 -8/51 gap", id="the publisher's will"),
        pytest.param("i=-9 v=53 s=nan i=-8 v=51", "-9/53 -8/51", id="an optional value makes no gap"),
        pytest.param("i=-9 v=53 reconnect *i=-9 v=52 +1", "-9/53 -9/52", id="retained confirms after a reconnect"),
        pytest.param("i=-9 v=53 reconnect *i=0 v=52 +5", "-9/53", id="a change was missed"),
    ],
)
def test_values_become_samples(script, expected):
    samples = replay(sample_topics(), script)
    assert " ".join(f"{s.current_a:g}/{s.voltage_v:g}" + " gap" * s.after_gap for s in samples) == expected


def test_values_are_held_only_so_long():
    *held, last = replay(sample_topics(), "i=-9 v=53 +600 i=-8 v=52")
    assert (len(held), any(sample.after_gap for sample in held), last.after_gap) == (61, False, True)


def test_a_recording_gives_one_sample_for_each_round():
    decoder = sample_topics()
    decoder.hurry()
    assert [s.voltage_v for s in replay(decoder, "i=-9 +5 v=53 +600 v=52 v=51 i=-8")] == [53, 52, 51]


@pytest.mark.parametrize(
    ("topics", "script", "expected"),
    [
        ("c", "*c=99 c=98 c=98 c=unknown c=97", [(None, 98), (None, 97)]),
        ("c", '*c=99 reconnect *c=99 reconnect *c=98 c={"cycle":7,"capacity":97}', [(None, 98), (7, 97)]),
        ("cn", "c=99 n=4 c=98.5 n=4 c=98 +1 n=5 +1 n=-1 +1", [(4, 99), (5, 98)]),
        pytest.param("cn", "*c=99 *n=3 +1 n=4 +1 n=5 +1", [(4, 99), (5, 99)], id="live counts after a restart"),
        pytest.param("cn", "n=4 n=5 n=6 *c=99 *n=6 +1", [(4, 99), (5, 99), (6, 99)], id="queued counts"),
        pytest.param("cn", "n=4 +1 *c=99 +1", [(4, 99)], id="a slow broker"),
        pytest.param("cn", "c=99 n=3 reconnect n=4 n=5 *c=99 +1", [(3, 99), (4, 99), (5, 99)], id="an outage"),
        pytest.param("cn", "n=4 n=5 n=6 c=90 *c=90 +1", [(6, 90)], id="a later capacity is not an earlier cycle's"),
    ],
)
def test_capacities_become_readings(topics, script, expected):
    decoder = CapacityTopics([Source(*pair) for pair in zip(("capacity", "cycle"), topics, strict=False)])
    assert [(report.counter, report.reading.capacity_ah) for report in replay(decoder, script)] == expected


@pytest.mark.parametrize(
    ("field", "payload", "expected"),
    [
        ("", b" -1.5\n", -1.5),
        ("", b'"2.5"', 2.5),
        ("", b'{"value": 3}', 3),
        ("", b'{"Current": 4, "Voltage": 52}', 4),
        ("#packs.1.amps", b'{"packs": [{}, {"amps": "5"}]}', 5),
        ("#Dc.Current", b'{"Dc.Current": 6}', 6),
        ("", b'{"value": null}', None),
        ("", b"", None),
        ("", b"NaN", None),
        ("", b"true", "holds 'True', not a number"),
        ("#I", b'{"amps": 1, "pin": "975319"}', "holds JSON with 'amps', 'pin', so give"),
        ("", b"SN9753197531", "holds '\\*', not"),
    ],
)
def test_payloads(field, payload, expected):
    source = Source.parse("current", f"bms{field}")
    if isinstance(expected, str):
        with pytest.raises(ValueError, match=expected):
            source.number(payload)
    else:
        assert source.number(payload) == expected


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(st.sampled_from("ivs1"), st.binary(max_size=9) | JSON.map(json.dumps), st.booleans()), max_size=6
    )
)
def test_no_payload_raises(messages):
    capacities = CapacityTopics([Source("capacity", "i", "a.0")]), CapacityTopics([Source("capacity", "v")])
    for decoder in (sample_topics(), cell_topics("s"), cell_topics("+"), *capacities):
        for topic, payload, retained in messages:
            message = Message(topic, payload if isinstance(payload, bytes) else payload.encode(), retained)
            for item in decoder.feed(message) + decoder.release(math.inf):
                assert all(math.isfinite(value) for value in item if isinstance(value, float))
        decoder.shortfall()


def test_the_diagnosis_says_what_the_broker_does_have(broker, monkeypatch):
    monkeypatch.setattr(subscriber, "_LOOK_AROUND_FROM_S", 0)
    broker.publish("bms/sensor/current/state", "-3", retain=True)
    broker.publish("bms/sensor/total_voltage/state", "52", retain=True)
    flags = "--current-topic", "bms/sensor/current/state", "--voltage-topic", "bms/sensor/voltage/state"
    with connect("--mqtt", broker.url, *flags) as connection:
        assert drive(connection, lambda _: "broker has 'bms/sensor/total_voltage/state'" in connection.diagnose()) == []
        assert "current/state has only a retained message" in connection.diagnose()


def test_a_victron_gx_is_kept_alive_and_its_portal_id_is_never_shown(broker, monkeypatch):
    monkeypatch.setattr(subscriber, "KEEP_ALIVE_S", 0.1)
    current, voltage = (f"N/c0619ab12345/battery/512/Dc/0/{name}" for name in ("Current", "Voltage"))
    with connect("--mqtt", broker.url, "--current-topic", current, "--voltage-topic", voltage) as connection:
        drive(connection, lambda _: broker.heard.count("R/c0619ab12345/keepalive") >= 2)
        assert "N/*/battery/512/Dc/0/Current" in connection.diagnose()
        broker.publish(current, '{"value": -4.5}')
        broker.publish(voltage, '{"value": 53.25}')
        assert first(connection)[:2] == (-4.5, 53.25)


def test_capacities_that_are_published_while_the_monitor_is_down_are_not_lost(broker, tmp_path):
    flags = "--mqtt", broker.url, "--capacity-topic", "capacity"
    with connect(*flags, state=tmp_path) as connection:
        opened(connection)
    for capacity_ah in (99, 98):
        broker.publish("capacity", capacity_ah)
    with connect(*flags, state=tmp_path) as connection:
        assert [report.reading.capacity_ah for report in drive(connection, lambda items: len(items) == 2)] == [99, 98]


def test_a_refused_sign_in_is_named(tmp_path):
    with running(Broker(tmp_path, "allow_anonymous false")) as broker, connect(*broker.flags) as connection:
        connection.receive(0)
        assert "refused the connection (Not authorized)" in connection.fault


def cell_topics(text):
    sources = [Source("current", "i"), Source("voltage", "v"), Source.parse("cells", text)]
    return SampleTopics(sources, availability=None, hold_s=60)


@pytest.mark.parametrize(
    ("field", "payload"),
    [
        ("", "[3.301,0,3.31]"),
        ("", "3301,0,3310"),
        ("", '{"cells":3,"cell_voltages":[3301,"0",3310]}'),
        ("", '{"Cell03_V":3.31,"Cell02_V":0,"Cell01_V":3.301,"cell_resistance_1":0.05,"temp1":3,"max_cell_v":3.31}'),
        ("", '{"value":{"0":3.301,"1":0,"2":3.31}}'),
        ("#pack.mv", '{"pack":{"mv":[3301,0,3310]}}'),
    ],
)
@pytest.mark.parametrize("order", ["c={} i=-9 v=9.9", "i=-9 v=9.9 c={}"])
def test_the_cells_go_with_their_own_round_and_with_no_repeat(field, payload, order):
    fresh, held = replay(cell_topics(f"c{field}"), f"{order.format(payload)} +1")
    assert (fresh.cell_voltages_v, held.cell_voltages_v) == ((3.301, 0, 3.31), None)


def test_a_topic_for_each_cell_holds_those_that_do_not_change_and_trusts_no_retained_one():
    first_round = "*b/cell_4=3.1 b/cell_1=3.3 i=-9 v=13 b/cell_2=3.31 b/temperature_3=4 b/cell_3=3.32 +1"
    samples = replay(cell_topics("b/+"), f"{first_round} i=-50 v=12 b/cell_2=3.2 +1 b/cell_4=3.25 +1")
    assert [(s.current_a, str(s.cell_voltages_v)) for s in samples if s.cell_voltages_v] == [
        (-50, "(3.3, 3.2, 3.32, nan)"),
        (-50, "(3.3, 3.2, 3.32, 3.25)"),
    ]


@pytest.mark.parametrize(
    ("topic", "messages", "advice"),
    [("c", 'c={"a":[3,3]}', "TOPIC#FIELD"), ("+", "a_cell1=3 a_cell2=3 b_cell1=4 b_cell2=4", "fits only one")],
)
def test_cells_that_cannot_be_told_are_pointed_out_and_cost_no_sample(topic, messages, advice, caplog):
    samples = replay(cell_topics(topic), f"i=-9 v=6 {messages} +1 " * 3)
    assert {(sample.current_a, sample.cell_voltages_v) for sample in samples} == {(-9, None)}
    assert caplog.text.count(advice) == 1


def test_a_wildcard_of_cells_is_read_from_a_broker(broker):
    with connect(*broker.flags, "--cells-topic", "bms/sensor/+/state") as connection:
        opened(connection)
        for is_first in (True, False):
            for cell in range(12, 0, -1):
                broker.publish(f"bms/sensor/jk_cell_voltage_{cell}/state", 3000 + cell)
            broker.publish("bms/json", '{"pack": {"volts": 36}}')
            broker.publish("bms/current", -2)
            samples = drive(
                connection, lambda items, any_one=is_first: items and (any_one or items[-1].cell_voltages_v)
            )
    assert samples[-1].cell_voltages_v == pytest.approx([3 + cell / 1000 for cell in range(1, 13)])


@pytest.mark.parametrize(
    ("field", "form"),
    [("#state", '{"state":"X"}'), ("", '{"State":"X"}'), ("#bms.up", '{"bms":{"up":"X"}}'), ("#state", "X")],
)
def test_availability_may_be_a_field(broker, field, form):
    flags = "--mqtt", broker.url, "--current-topic", "i", "--voltage-topic", "v", "--availability-topic", f"up{field}"
    script = f"i=-9 v=53 up={form.replace('X', 'online')} +1 up={form.replace('X', 'offline')} +600 i=-8 v=51"
    samples = replay(connect(*flags).protocol, script)
    assert [(sample.current_a, sample.after_gap) for sample in samples] == [(-9, False), (-9, False), (-8, True)]


def test_an_availability_that_cannot_be_read_holds_no_value_and_is_pointed_out(caplog):
    assert len(replay(sample_topics("status#state"), 'i=-9 v=53 status={"link":"offline"} +50')) == 1
    assert "JSON with 'link', so give --availability-topic" in caplog.text


def test_the_values_beside_an_offline_are_not_taken():
    sources = [Source("current", "t", "i"), Source("voltage", "t", "v")]
    decoder = SampleTopics(sources, availability=Source("availability", "t", "on"), hold_s=60)
    assert len(replay(decoder, 't={"i":-9,"v":53,"on":true} t={"i":-9,"v":53,"on":false} +50')) == 1


@pytest.mark.parametrize(
    ("field", "payload", "cycle"),
    [
        ("", '{"Cycle":300,"Capacity":1.9}', 300),
        ("", '{"CycleCount":"300","capacity_ah":1.9}', 300),
        ("#a.ah", '{"cycle":7,"a":{"ah":1.9,"CYCLES":300}}', 300),
        ("#a.ah", '{"cycle":300,"a":{"ah":1.9}}', 300),
        ("", '{"capacity":1.9,"test":{"cycle":300}}', 300),
        ("#1.ah", '[{"ah":2,"cycle":7},{"ah":1.9,"cycle":300}]', 300),
        ("#b.ah", '{"a":{"ah":2,"cycle":7},"b":{"ah":1.9}}', None),
    ],
)
def test_a_capacitys_own_cycle_is_found_in_any_case_and_at_any_depth(field, payload, cycle):
    (report,) = replay(CapacityTopics([Source.parse("capacity", f"c{field}")]), f"c={payload}")
    assert (report.counter, report.reading.capacity_ah) == (cycle, 1.9)


def confirm(connection, broker):
    """The broker has taken the acknowledgements by the time it answers another client."""
    connection.confirm()
    broker.publish("other", 0)


def capacities(connection, until):
    reports = drive(connection, lambda items: items and items[-1].reading.capacity_ah == until)
    return [report.reading.capacity_ah for report in reports]


def test_a_reading_stays_with_the_broker_until_it_is_confirmed(broker, tmp_path):
    flags = "--mqtt", broker.url, "--capacity-topic", "capacity"
    with connect(*flags, state=tmp_path) as connection:
        opened(connection)
    for capacity_ah, is_stored, expected in [(99, False, [99]), (98, True, [99, 98]), (97, True, [97])]:
        broker.publish("capacity", capacity_ah)
        with connect(*flags, state=tmp_path) as connection:
            assert capacities(connection, until=capacity_ah) == expected
            if is_stored:
                confirm(connection, broker)


def test_unconfirmed_readings_are_not_given_twice_after_a_reconnection(broker, tmp_path):
    with connect("--mqtt", broker.url, "--capacity-topic", "capacity", state=tmp_path) as connection:
        opened(connection)
        for capacity_ah in (99, 98):
            broker.publish("capacity", capacity_ah)
        assert capacities(connection, until=98) == [99, 98]
        connection.link.close()
        broker.publish("capacity", 97)
        assert capacities(connection, until=97) == [97]


def test_more_counts_than_the_broker_sends_unconfirmed_still_get_their_retained_capacity(broker, tmp_path, monkeypatch):
    monkeypatch.setattr(subscriber, "_LONGEST_HOLD_BACK_S", 0.1)
    flags = "--mqtt", broker.url, "--capacity-topic", "capacity", "--cycle-topic", "cycle"
    broker.publish("capacity", 99, retain=True)
    with connect(*flags, state=tmp_path) as connection:
        drive(connection, lambda _: connection.fault is None and "capacity" not in connection.protocol.unheard)
        confirm(connection, broker)
    for cycle in range(50):
        broker.publish("cycle", cycle)
    with connect(*flags, state=tmp_path) as connection:
        reports = drive(connection, lambda items: connection.confirm() or len(items) == 50)
    assert [report.reading[:2] for report in reports] == [(cycle, 99) for cycle in range(50)]


def test_counts_go_with_an_unchanged_retained_capacity_after_a_restart(broker, tmp_path):
    flags = "--mqtt", broker.url, "--capacity-topic", "capacity", "--cycle-topic", "cycle"
    with connect(*flags, state=tmp_path) as connection:
        opened(connection)
        broker.publish("capacity", 99, retain=True)
        broker.publish("cycle", 3, retain=True)
        reports = [first(connection)]
        confirm(connection, broker)
    for cycle in (4, 5):
        broker.publish("cycle", cycle, retain=True)
    with connect(*flags, state=tmp_path) as connection:
        reports += drive(connection, lambda items: items and items[-1].counter == 5)
        broker.publish("cycle", 6, retain=True)
        reports += drive(connection, lambda items: items and items[-1].counter == 6)
    assert [report.reading[:2] for report in reports] == [(3, 99), (4, 99), (5, 99), (6, 99)]


def test_a_stalled_tls_handshake_is_given_up_whatever_patience_paho_has(monkeypatch):
    monkeypatch.setattr(client, "HANDSHAKE_S", 0.1, raising=False)
    with socket.create_server(("127.0.0.1", 0)) as mute:
        hang_up = threading.Timer(10, mute.close)
        hang_up.start()
        paho = client.make_client(parse_broker("mqtts://127.0.0.1"))
        paho.connect_timeout = 60  # which paho 2.0 and 2.1 wait in any case
        with pytest.raises(TimeoutError, match="TLS handshake"):
            paho.connect(*mute.getsockname())
        hang_up.cancel()


def test_a_password_file_may_come_from_notepad(tmp_path):
    (file := tmp_path / "password").write_bytes(b"\xef\xbb\xbfopen sesame\r\n")
    assert parse_broker("mqtt://pi@127.0.0.1", password_file=file).password == "open sesame"
