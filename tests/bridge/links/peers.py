"""The far end of every link, on loopback, a pseudo-terminal or a directory. Each can be stopped and started again.

`show(pack)` sets what a peer reports from then on, and `play(packs)` sends a recording, each state exactly once.
"""

import asyncio
import json
import os
import select
import shutil
import socket
import subprocess
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress

import click
from paho.mqtt.client import Client
from paho.mqtt.enums import CallbackAPIVersion

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState
from edge_rul_cli.options.links import broker_options, link_options, take_connection
from edge_rul_cli.options.packs import pack_options
from edge_rul_cli.options.protocols import protocol_options
from tests.cli.monitor.rig import Port, wait_for
from tests.support import unavailable

PACK = PackState(current_a=-12.5, voltage_v=52.8, cells=16, rated_ah=100)


def connect(*flags, **others):
    """The unopened connection that these flags of `probe` or `monitor` describe."""

    @click.command()
    @link_options
    @broker_options
    @protocol_options
    @pack_options
    def command(**flags):
        return take_connection(flags | others)

    return command.main(list(map(str, flags)), standalone_mode=False)


def drive(connection, until):
    """Everything that is decoded until `until(items)` holds."""
    items, deadline = [], time.monotonic() + 90
    while not until(items):
        assert time.monotonic() < deadline, (connection.diagnose(), items[-3:])
        items += connection.receive(0.02)
    return items


def first(connection):
    return drive(connection, bool)[0]


def opened(connection):
    drive(connection, lambda _: connection.fault is None)
    return connection


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as listener:
        return listener.getsockname()[1]


@contextmanager
def running(peer):
    peer.start()
    try:
        yield peer
    finally:
        peer.stop()


class Peer:
    """Calls `step` in a thread of its own while it runs."""

    def __init__(self, folder):
        self.folder = folder
        self._shown, self._recording = None, deque()
        self._thread = None

    def show(self, pack):
        self._shown = pack

    def play(self, packs):
        self._recording.extend(packs)
        self._shown = packs[-1]
        wait_for(lambda: not self._recording)

    def next_pack(self):
        if self._recording:
            return self._recording.popleft()
        time.sleep(0.05)
        return self._shown

    def start(self):
        self._stopping = threading.Event()
        self.plug()
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._stopping.is_set():
            self.step()

    def stop(self):
        if self._thread:
            self._stopping.set()
            self._thread.join()
            self._thread = None
            self.unplug()

    def step(self):
        time.sleep(0.01)


class Shunt(Peer):
    """A VE.Direct battery monitor on a serial port."""

    def __init__(self, folder):
        super().__init__(folder)
        self.port = Port(folder / "port")
        self.plug, self.unplug = self.port.plug, self.port.unplug
        self.flags = ["--serial", self.port.path, "--protocol", "vedirect"]

    def step(self):
        if pack := self.next_pack():
            self.port.write(b"".join(registry.create("vedirect", "serial").emulate(pack)))


class Adapter(Shunt):
    """An slcan adapter, which forwards `frames` while its channel is open. `modes` is every way it was opened.

    The firmware `canable` follows CANable's stock one: it answers nothing, ignores L, and is silent if M1 came before
    O. `standard` answers every command, has L, and takes M for a filter. `bare` is the same without L.
    """

    def __init__(self, folder, firmware="canable", frames=None):
        super().__init__(folder)
        self.flags = ["--can", f"slcan:{self.port.path}", "--protocol", "pylontech"]
        self.firmware, self.frames = firmware, frames
        self.mode, self.modes, self.sent = None, [], []
        self.is_silent, self._heard = False, b""

    def step(self):
        *commands, self._heard = (self._heard + self.port.read()).split(b"\r")
        for command in commands:
            is_accepted = self._obey(command)
            if self.firmware != "canable":
                self.port.write(b"\r" if is_accepted else b"\a")
        if (pack := self.next_pack() or self.frames) and self.mode:
            for frame in self.frames or registry.create("pylontech", "can").emulate(pack):
                self.port.write(f"t{frame.identifier:03X}{len(frame.data)}{frame.data.hex()}\r")

    def _obey(self, command):
        if command == b"C":
            was_open, self.mode = self.mode, None
            return was_open
        if command[:1] in (b"t", b"T"):
            self.sent.append(command)
        if self.mode:
            return False
        if command[:1] == b"M" and self.firmware == "canable":
            self.is_silent = command == b"M1"
        if command == b"O" or (command == b"L" and self.firmware == "standard"):
            self.mode = "silent" if self.is_silent or command == b"L" else "active"
            self.modes.append(self.mode)
        return bool(self.mode) or command[:1] == b"S"


class Gateway(Peer):
    """An RS-485 gateway with a JBD board behind it."""

    def __init__(self, folder):
        super().__init__(folder)
        self.address = "127.0.0.1", free_port()
        self.flags = ["--serial", "socket://{}:{}".format(*self.address), "--protocol", "jbd"]
        self._protocol = registry.create("jbd", "serial")

    def plug(self):
        self._sockets = [socket.create_server(self.address)]

    def unplug(self):
        for each in self._sockets:
            each.close()

    def step(self):
        for ready in select.select(self._sockets, [], [], 0.01)[0]:
            if ready is self._sockets[0]:
                self._sockets.append(ready.accept()[0])
                continue
            with suppress(ConnectionError):
                if request := ready.recv(7):
                    requests = self._protocol.polling.requests
                    if request == requests[0]:
                        self._pack = self.next_pack()
                    if self._pack:
                        ready.sendall(self._protocol.emulate(self._pack)[requests.index(request)])
                    continue
            self._sockets.remove(ready)
            ready.close()


class ModbusTcpServer(Peer):
    """pymodbus's own server, with a Victron GX's registers. `functions` is every function that it was asked for."""

    unit_id, register_map = 225, "victron-gx"

    def __init__(self, folder):
        super().__init__(folder)
        self.functions, self._pack, self._port = set(), None, free_port()
        self.flags = ["--modbus", f"127.0.0.1:{self._port}", "--register-map", self.register_map]

    def registers(self, pack):
        return {259: pack.voltage_v * 100, 261: pack.current_a * 10, 266: pack.soc_percent * 10}

    def _new_server(self, servers, device):
        return servers.ModbusTcpServer(device, address=("127.0.0.1", self._port), trace_pdu=self._fill_in)

    def _fill_in(self, is_sending, pdu):
        if not is_sending:
            self.functions.add(pdu.function_code)
            self._first = pdu.address
        elif pdu.registers:
            if self._pack is None:
                self._pack = self.next_pack() or PACK._replace(voltage_v=0)
            values, addresses = self.registers(self._pack), range(self._first, self._first + len(pdu.registers))
            pdu.registers = [round(values.get(address, 0)) % 0x10000 for address in addresses]
            if self._first in (0, 261):  # the current is read last
                self._pack = None
        return pdu

    def plug(self):
        from pymodbus import server as servers
        from pymodbus.simulator import DataType, SimData, SimDevice

        async def listen():
            device = SimDevice(self.unit_id, [SimData(0, count=300, datatype=DataType.REGISTERS)])
            self._server = self._new_server(servers, device)
            await self._server.serve_forever(background=True)

        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(listen())

    def step(self):
        self._loop.run_until_complete(asyncio.sleep(0.02))

    def unplug(self):
        self._loop.run_until_complete(self._server.shutdown())
        self._loop.run_until_complete(asyncio.sleep(0.01))
        self._loop.close()


class ModbusRtuServer(ModbusTcpServer):
    """The same with a PACE board's registers, behind two pseudo-terminals that are joined as by a cable."""

    unit_id, register_map = 1, "pace"

    def __init__(self, folder):
        super().__init__(folder)
        self._ends = Port(folder / "port"), Port(folder / "server")
        self.flags[:2] = "--serial", self._ends[0].path

    def registers(self, pack):
        cells = dict(enumerate(pack.cells_mv, 15))
        return {0: pack.current_a * 100, 1: pack.voltage_v * 100, 2: pack.soc_percent, 31: 215} | cells

    def _new_server(self, servers, device):
        for near, far in (self._ends, self._ends[::-1]):
            near.plug()
            self._loop.add_reader(near._ends[0], lambda near=near, far=far: far.write(near.read()))
        return servers.ModbusSerialServer(device, port=str(self._ends[1].path), trace_pdu=self._fill_in)

    def unplug(self):
        super().unplug()
        for end in self._ends:
            end.unplug()


class Broker(Peer):
    """Mosquitto, and a publisher that sends the current as a bare number and the voltage in JSON."""

    def __init__(self, folder, settings="allow_anonymous true"):
        super().__init__(folder)
        self._port, self._settings = free_port(), settings
        self.url = f"mqtt://127.0.0.1:{self._port}"
        self.flags = ["--mqtt", self.url, "--current-topic", "bms/current", "--voltage-topic", "bms/json#pack.volts"]
        self.heard = []

    def plug(self):
        mosquitto = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin") or unavailable("needs mosquitto")
        config = self.folder / "input-broker.conf"
        config.write_text(f"user root\nlistener {self._port} 127.0.0.1\nset_tcp_nodelay true\n{self._settings}\n")
        self._process = subprocess.Popen([mosquitto, "-c", config], stderr=subprocess.DEVNULL)
        self._client = Client(CallbackAPIVersion.VERSION2)
        self._client.on_message = lambda _client, _data, message: self.heard.append(message.topic)
        wait_for(self._connects)
        self._client.subscribe("R/#")
        self._client.loop_start()

    def _connects(self):
        with suppress(ConnectionError):
            return not self._client.connect("127.0.0.1", self._port)

    def unplug(self):
        self._client.disconnect()
        self._process.kill()
        self._process.wait()
        self._client.loop_stop()

    def publish(self, topic, payload, retain=False):
        self._client.publish(topic, payload, qos=1, retain=retain).wait_for_publish(90)

    def step(self):
        if pack := self.next_pack():
            self.publish("bms/json", json.dumps({"pack": {"volts": pack.voltage_v}}))
            self.publish("bms/current", pack.current_a)


class Sysfs(Peer):
    """A laptop battery's directory in the charge form, whose current has no sign."""

    def __init__(self, folder):
        super().__init__(folder)
        self.directory = folder / "BAT0"
        self.flags = ["--power-supply", self.directory]
        self._attributes = {"type": "Battery", "serial_number": "SN9753197531"}

    def write(self, **attributes):
        """The whole directory changes at once, as a gauge's would."""
        self._attributes |= attributes
        version = self.folder / f"version-{time.monotonic_ns()}"
        version.mkdir()
        for name, value in self._attributes.items():
            (version / name).write_text(f"{value}\n")
        (version / "link").symlink_to(version)
        (version / "link").replace(self.directory)

    def show(self, pack):
        self.write(
            status="Charging" if pack.current_a > 0 else "Discharging",
            voltage_now=round(pack.voltage_v * 1e6),
            current_now=round(abs(pack.current_a) * 1e6),
            charge_now=round(pack.remaining_ah * 1e6),
            charge_full=round(pack.full_ah * 1e6),
            charge_full_design=round(pack.rated_ah * 1e6),
            cycle_count=pack.cycles,
        )

    def plug(self):
        self.write()

    def unplug(self):
        self.directory.unlink()
