"""Makes paho's client for a broker."""

import ssl
from typing import TYPE_CHECKING, Any

from edge_rul.errors import InputError, MissingExtraError
from edge_rul_bridge.mqtt.broker import Broker

if TYPE_CHECKING:
    from paho.mqtt.client import Client

HANDSHAKE_S = 5.0


class _ImpatientSocket(ssl.SSLSocket):
    """paho 2.0 and 2.1 would wait a whole keep-alive period for a broker that stalls."""

    def do_handshake(self, block: bool = False) -> None:
        self.settimeout(HANDSHAKE_S)
        try:
            super().do_handshake(block)
        except TimeoutError:
            self.close()
            raise TimeoutError("the TLS handshake stalled; check the port, and mqtt:// or mqtts://") from None


def make_client(broker: Broker, **options: Any) -> "Client":
    """An unconnected client that signs in and checks certificates. `options` go to paho's `Client`."""
    try:
        from paho.mqtt.client import Client
        from paho.mqtt.enums import CallbackAPIVersion
    except ModuleNotFoundError as error:
        raise MissingExtraError("--mqtt", "mqtt") from error
    client = Client(CallbackAPIVersion.VERSION2, **options)
    client.reconnect_delay_set(1, 15)
    if broker.username:
        client.username_pw_set(broker.username, broker.password)
    if broker.tls:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.sslsocket_class = _ImpatientSocket
        try:
            if broker.ca_file:
                context.load_verify_locations(broker.ca_file)
            else:
                context.load_default_certs()
        except OSError as error:
            raise InputError(f"cannot use the CA file {broker.ca_file} ({error}); give a PEM file") from error
        client.tls_set_context(context)
    return client
