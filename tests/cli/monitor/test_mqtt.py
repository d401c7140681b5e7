import getpass
import json
import os
import re
import shutil
import socket
import subprocess
from contextlib import contextmanager

import pytest
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge_rul import InputError
from edge_rul_bridge.mqtt.broker import parse_broker
from edge_rul_bridge.mqtt.topics import identifier
from tests.cli.monitor.rig import ROWS, Running, expected, piped, text, wait_for
from tests.support import edge_rul, unavailable


def tool(name):
    return shutil.which(name, path=f"{os.environ['PATH']}:/usr/sbin") or unavailable(f"{name} is not installed")


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@contextmanager
def mosquitto(folder, port, settings="allow_anonymous true"):
    config, log = folder / "mosquitto.conf", folder / "mosquitto.log"
    config.write_text(f"user {getpass.getuser()}\nlistener {port} 127.0.0.1\n{settings}\n")
    with log.open("w") as sink, subprocess.Popen([tool("mosquitto"), "-c", config], stderr=sink) as broker:
        try:
            wait_for(lambda: " running" in log.read_text(), log.read_text)
            yield broker
        finally:
            broker.kill()


class Subscriber:
    def __init__(self, port):
        self.messages = []
        self.client = Client(CallbackAPIVersion.VERSION2)
        self.client.on_message = lambda _, __, message: self.messages.append((message.topic, message.payload.decode()))
        self.client.connect("127.0.0.1", port)
        self.client.subscribe("#")
        self.client.loop_start()
        self.client.publish("subscribed", "yes")
        self.await_payload("subscribed", "yes")

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()

    def payloads(self, wanted):
        return [payload for topic, payload in self.messages if topic == wanted]

    def await_fields(self, topic, **fields):
        """The topic's newest JSON payload, once it has these fields."""

        def newest():
            payload = json.loads([*self.payloads(topic)[-1:], "{}"][0])
            return fields.items() <= payload.items() and payload

        return wait_for(newest, lambda: self.payloads(topic))

    def await_payload(self, topic, payload, times=1):
        wait_for(lambda: self.payloads(topic).count(payload) >= times, lambda: self.messages)


def test_estimates_outlast_a_broker_restart(tmp_path):
    port = free_port()
    with Running("--stdin", "--rated-ah", 2, "--mqtt", f"mqtt://127.0.0.1:{port}/van") as monitor:
        with mosquitto(tmp_path, port), Subscriber(port) as subscriber:
            monitor.write(text(ROWS[:10]))
            payloads = list(map(json.dumps, monitor.estimates(10)))
            subscriber.await_payload("van/cell/state", payloads[9])
            assert subscriber.payloads("van/cell/state") == payloads[:10]
            faults = monitor.log.count("cannot publish")
        monitor.logged("cannot publish", faults + 1)
        monitor.write(text(ROWS[10:30]))
        payloads = list(map(json.dumps, monitor.estimates(30)))
        assert monitor.estimates(30) == expected(ROWS[:30])
        monitor.process.send_signal(19)  # paused, so that the subscriber is back first
        with mosquitto(tmp_path, port), Subscriber(port) as subscriber:
            monitor.process.send_signal(18)
            subscriber.await_payload("van/cell/state", payloads[29])
            assert subscriber.payloads("van/cell/state")[-20:] == payloads[10:]
            assert subscriber.payloads("van/availability") == ["online"]
            subscriber.client.publish("homeassistant/status", "online")
            subscriber.await_payload("van/cell/state", payloads[29], times=2)
            monitor.process.kill()
            subscriber.await_payload("van/availability", "offline")


def test_stored_estimates_are_retained_and_discovered_under_a_safe_name(tmp_path, state):
    port, name = free_port(), "a/+/# {{é}}"
    newest = piped(text(ROWS[:5], f"{name},"), "--state", state)[-1]
    with mosquitto(tmp_path, port):
        with Running("--stdin", "--rated-ah", 2, "--state", state, "--mqtt", f"mqtt://127.0.0.1:{port}/van") as monitor:
            with Subscriber(port) as subscriber:
                subscriber.await_payload(f"van/{identifier(name)}/state", json.dumps(newest))
            assert monitor.stop() == 0
        with Subscriber(port) as subscriber:
            retained = dict(subscriber.messages)
    configs = {topic: json.loads(payload) for topic, payload in retained.items() if topic.endswith("/config")}
    assert len({config["unique_id"] for config in configs.values()}) == len(configs)
    assert json.loads(retained[f"van/{identifier(name)}/state"]) == newest
    assert {"eol_date_low", "eol_date_high", "source", "last_reading"} < {topic.split("/")[3] for topic in configs}
    for topic, config in configs.items():
        assert re.fullmatch(r"homeassistant/sensor/[\w-]+/[\w-]+/config", topic, re.ASCII)
        assert retained[config["availability_topic"]] == "offline"
        assert config["device"]["name"] in (name, "Monitor van")
        assert re.findall(r"value_json\.(\w+)", config["value_template"])[0] in json.loads(
            retained[config["state_topic"]]
        )


def test_tls_and_a_password_that_is_never_logged(tmp_path):
    port, password = free_port(), "correct horse"
    key, certificate, users, secret = (tmp_path / name for name in ("key.pem", "cert.pem", "users", "secret"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=test -addext"
    openssl = [tool("openssl"), *request.split(), "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(openssl, check=True, capture_output=True)
    subprocess.run([tool("mosquitto_passwd"), "-b", "-c", users, "pi", password], check=True)
    secret.write_text(f"{password}\n")
    flags = "--stdin", "--rated-ah", 2, "--debug", "--mqtt", f"mqtts://pi@127.0.0.1:{port}"
    trust = "--mqtt-ca-file", certificate
    with mosquitto(tmp_path, port, f"password_file {users}\ncertfile {certificate}\nkeyfile {key}"):
        for more_flags, in_environment, outcome in [
            ((*trust, "--mqtt-password-file", secret), "", "publishing to"),
            (trust, password, "publishing to"),
            (trust, f"{password}!", "Not authorized"),
            ((), password, "CERTIFICATE_VERIFY_FAILED"),
        ]:
            with Running(*flags, *more_flags, env=os.environ | {"EDGE_RUL_MQTT_PASSWORD": in_environment}) as monitor:
                monitor.logged(outcome)
                assert monitor.stop() == 0
                assert password not in monitor.log


def test_a_broker_that_never_answers_holds_nothing_up():
    with socket.create_server(("127.0.0.1", 0)) as mute:
        url = f"mqtt://127.0.0.1:{mute.getsockname()[1]}"
        done = edge_rul("monitor", "--stdin", "--rated-ah", 2, "--mqtt", url, stdin=text(ROWS))
    assert len(done.stdout.splitlines()) == len(ROWS)
    assert "did not reach" in done.stderr


@pytest.mark.parametrize("url", ["mqtt://u:secret@h", "http://u:secret@h", "mqtt://u:secret", "mqtt://u:1/secret@h"])
def test_a_refused_url_is_not_repeated(url):
    with pytest.raises(InputError) as refusal:
        parse_broker(url)
    assert "secret" not in str(refusal.value)


def test_similar_names_get_different_topics():
    assert len({identifier(name) for name in ("a_b", "a/b", "a+b", "a b")}) == 4


def test_a_broker_with_a_certificate_like_a_victron_gxs_is_reached_as_the_manual_says(tmp_path):
    port, key, own, saved = free_port(), *(tmp_path / name for name in ("key.pem", "own.pem", "gx.pem"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=localhost"
    subprocess.run([tool("openssl"), *request.split(), "-keyout", key, "-out", own], check=True, capture_output=True)
    with mosquitto(tmp_path, port, f"allow_anonymous true\ncertfile {own}\nkeyfile {key}"):
        save = f"openssl s_client -connect 127.0.0.1:{port} </dev/null | openssl x509 -out {saved}"
        subprocess.run(save, shell=True, check=True, capture_output=True)
        for host, outcome in [("localhost", "publishing to"), ("127.0.0.1", "mismatch")]:
            flags = "--mqtt", f"mqtts://{host}:{port}", "--mqtt-ca-file", saved
            with Running("--stdin", "--rated-ah", 2, *flags) as monitor:
                monitor.logged(outcome)
