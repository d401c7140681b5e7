"""Subscribes to the topics that carry a battery's values."""

import hashlib
import math
import os
import re
import time
from collections import deque
from pathlib import Path
from typing import Any

from edge_rul.errors import InputError
from edge_rul_bridge.links.base import Link
from edge_rul_bridge.links.mqtt.decoders import CapacityTopics, SampleTopics
from edge_rul_bridge.links.mqtt.payloads import Message, Source
from edge_rul_bridge.mqtt.broker import Broker, parse_broker
from edge_rul_bridge.mqtt.client import make_client

KEEP_ALIVE_S = 30.0
"""A Victron GX stops publishing 60 s after the last keep-alive."""

_HOLD_S = 300.0  # five of ESPHome's default updates
_WATCHED_HOLD_S = 12 * 3600.0  # a night's rest, where an availability topic tells of a publisher that has died
_SIGN_IN_S = 5.0
_LONGEST_HOLD_BACK_S = 2.0  # the message that a held one waits for may itself wait for our acknowledgement
_LOOK_AROUND_FROM_S, _LOOK_AROUND_UNTIL_S = 1.0, 25.0
_MOST_OTHER_TOPICS = 2000
_VICTRON_TOPIC = re.compile(r"N/([^/]+)/[^/]+/[0-9]+/.+")


def create(
    *,
    mqtt: str | None = None,
    mqtt_password_file: Path | None = None,
    mqtt_ca_file: Path | None = None,
    availability_topic: str | None = None,
    max_gap_s: float | None = None,
    state: Path | None = None,
    **topics: str,
) -> Link[Message]:
    sources = [Source.parse(flag.removesuffix("_topic"), text) for flag, text in topics.items()]
    roles = {source.role for source in sources}
    if mqtt is None:
        raise InputError(f"--{sources[0].role}-topic needs its broker; add --mqtt mqtt://HOST")
    broker = parse_broker(mqtt, password_file=mqtt_password_file, ca_file=mqtt_ca_file)
    if "capacity" in roles and roles <= {"capacity", "cycle"} and not availability_topic:
        # The broker keeps readings for a monitor that is down. Only one monitor runs on a state, so it is the name.
        identity = repr((os.uname().nodename, state.resolve())) if state else None
        return Subscriber(broker, CapacityTopics(sources), [source.topic for source in sources], identity=identity)
    if not {"current", "voltage"} <= roles or roles & {"capacity", "cycle"}:
        raise InputError(
            "give either --current-topic and --voltage-topic, with any of --soc-topic, --temperature-topic, "
            "--cells-topic and --availability-topic, or else --capacity-topic with or without --cycle-topic"
        )
    watched = [Source.parse("availability", availability_topic)] if availability_topic else []
    hold_s = max_gap_s or (_WATCHED_HOLD_S if watched else _HOLD_S)
    decoder = SampleTopics(sources, availability=next(iter(watched), None), hold_s=hold_s)
    return Subscriber(broker, decoder, [source.topic for source in sources + watched])


class Subscriber(Link[Message]):
    """A client of its own, apart from the one that publishes estimates. It runs in the caller's thread.

    With an `identity`, the broker keeps each reading for it until `confirm` is called.
    """

    medium = "mqtt"

    def __init__(
        self, broker: Broker, decoder: SampleTopics | CapacityTopics, topics: list[str], *, identity: str | None = None
    ) -> None:
        self.name = f"the topics on {broker.host}:{broker.port}"
        self.decoder = self._decoder = decoder
        self._broker, self._topics = broker, sorted(set(topics))
        self._keep_alives = {f"R/{match[1]}/keepalive" for t in topics if (match := _VICTRON_TOPIC.fullmatch(t))}
        self._messages: deque[Any] = deque()
        self._unconfirmed: list[Any] = []
        self._taken_before: set[tuple[int, bytes]] = set()
        self._is_confirming = bool(identity)
        self._refusal: str | None = None
        self._opened_at_s = self._keep_alive_at_s = self._taken_at_s = 0.0
        self._is_subscribed = self._is_looking_around = False
        client_id = f"edgerul{hashlib.sha256(identity.encode()).hexdigest()[:16]}" if identity else ""
        self._client = make_client(broker, client_id=client_id, clean_session=not identity, manual_ack=bool(identity))
        self._client.on_connect, self._client.on_subscribe = self._connected, self._subscribed
        self._client.on_message = self._heard

    @property
    def advice(self) -> str:
        return self._decoder.shortfall() or "check that the publisher is running"

    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        self._refusal, self._is_subscribed, self._is_looking_around = None, False, False
        self._client.connect(self._broker.host, self._broker.port)
        deadline_s = time.monotonic() + _SIGN_IN_S
        while not self._is_subscribed:
            if time.monotonic() > deadline_s:
                raise OSError("it does not answer as an MQTT broker")
            self._exchange(0.1)
        self._opened_at_s, self._keep_alive_at_s = time.monotonic(), -math.inf

    def receive(self, timeout_s: float) -> Message | None:
        if not self._messages:
            now_s = time.monotonic()
            if now_s >= self._keep_alive_at_s:
                self._keep_alive_at_s = now_s + KEEP_ALIVE_S
                for topic in self._keep_alives:
                    self._client.publish(topic)
            self._look_around(now_s - self._opened_at_s)
            self._exchange(timeout_s)
        if not self._messages:
            return None
        message = self._messages.popleft()
        if self._is_confirming and message.qos:
            self._unconfirmed.append(message)
            self._taken_at_s = time.monotonic()
        is_repeat = message.dup and (message.mid, message.payload) in self._taken_before
        return None if is_repeat else Message(message.topic, message.payload, bool(message.retain))

    def confirm(self) -> None:
        if not self._is_holding_back() or time.monotonic() > self._taken_at_s + _LONGEST_HOLD_BACK_S:
            for message in self._unconfirmed:
                self._client.ack(message.mid, message.qos)
            self._unconfirmed.clear()

    def _is_holding_back(self) -> bool:
        return isinstance(self._decoder, CapacityTopics) and self._decoder.is_holding_back

    def close(self) -> None:
        if self._unconfirmed:  # the broker will send these again, and those that gave a reading must not give another
            taken = self._unconfirmed[:-1] if self._is_holding_back() else self._unconfirmed
            self._taken_before, self._unconfirmed = {(message.mid, message.payload) for message in taken}, []
        if self._is_confirming:
            self._messages.clear()
        if self._is_looking_around:
            self._client.unsubscribe("#")
        self._client.disconnect()

    def _look_around(self, open_s: float) -> None:
        """While a topic seems to be wrong, briefly note the names of the broker's others for the diagnosis."""
        is_wanted = bool(self._decoder.unheard) and _LOOK_AROUND_FROM_S < open_s < _LOOK_AROUND_UNTIL_S
        if is_wanted != self._is_looking_around:
            self._is_looking_around = is_wanted
            (self._client.subscribe if is_wanted else self._client.unsubscribe)("#")

    def _exchange(self, timeout_s: float) -> None:
        if self._client.loop(timeout_s) or self._refusal:
            raise OSError(self._refusal or "the connection was closed")

    def _connected(self, client: Any, _data: Any, _flags: Any, reason: Any, _properties: Any) -> None:
        if reason.is_failure:
            self._refusal = f"the broker refused the connection ({reason})"
        else:
            qos = int(isinstance(self._decoder, CapacityTopics))  # a late sample is of no use
            client.subscribe([(topic, qos) for topic in self._topics])

    def _subscribed(self, _client: Any, _data: Any, _id: Any, reasons: Any, _properties: Any) -> None:
        if not self._is_subscribed and any(reason.is_failure for reason in reasons):
            self._refusal = "the broker refused the subscription; let this user read the topics"
        self._is_subscribed = True

    def _heard(self, _client: Any, _data: Any, message: Any) -> None:
        if self._decoder.takes(message.topic):
            self._messages.append(message)
            return
        if self._is_confirming:  # of a topic that an earlier run subscribed to
            self._client.ack(message.mid, message.qos)
        if len(self._decoder.other_topics) < _MOST_OTHER_TOPICS:
            self._decoder.other_topics.add(message.topic[:200])
