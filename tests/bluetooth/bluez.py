"""A stand-in for BlueZ on a private bus, with an emulated JBD board behind its one battery. No radio is involved."""

import asyncio
import os
import shutil
import subprocess
import threading
from collections import deque

from dbus_fast import Message, MessageType, Variant
from dbus_fast.aio import MessageBus

from edge_rul_bridge.protocols import registry
from edge_rul_bridge.protocols.base import PackState
from tests.support import unavailable

# The library knows a JBD board by the first half. The second keeps test runs from locking each other out.
ADDRESS = "A4:C1:37:" + (os.getpid() % 2**24).to_bytes(3).hex(":").upper()
PACK = PackState(-12.5, 13.2, 4, 100, 64, 17, temperature_c=-3.5, cell_voltages_v=(3.301, 3.28, 3.309, 3.31))
READ_CELLS, READ_BASICS = registry.create("jbd", "serial").polling.requests

_BUS = """<busconfig>
  <listen>unix:path={socket}</listen>
  <auth>EXTERNAL</auth>
  <policy context="default"><allow own="*"/><allow send_destination="*"/><allow receive_sender="*"/>{rule}</policy>
</busconfig>"""
_ADAPTER = "/org/bluez/hci0"
_DEVICE = f"{_ADAPTER}/dev_{ADDRESS.replace(':', '_')}"
_SERVICE = f"{_DEVICE}/service0010"
_NOTIFY, _WRITE = f"{_SERVICE}/char0011", f"{_SERVICE}/char0014"
_SIGN_IN = b"\xff\xaa\x15"
_PACKET_BYTES = 20


def uuid(short):
    return f"0000{short}-0000-1000-8000-00805f9b34fb"


def _variants(properties):
    def signature(name, value):
        if isinstance(value, str):
            return "o" if value.startswith("/") else "s"
        return "n" if name == "RSSI" else {bool: "b", int: "q", list: "as", bytes: "ay"}[type(value)]

    return {name: Variant(signature(name, value), value) for name, value in properties.items()}


class PrivateBus:
    """A dbus-daemon of our own. `rule` is added to its policy."""

    def __init__(self, folder, rule=""):
        self.address = f"unix:path={folder}/bus"
        self._config = folder / "bus.conf"
        self._config.write_text(_BUS.format(socket=folder / "bus", rule=rule))

    def __enter__(self):
        daemon = shutil.which("dbus-daemon") or unavailable("dbus-daemon is not installed")
        command = [daemon, "--nofork", "--print-address", f"--config-file={self._config}"]
        self._process = subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL)
        assert self._process.stdout.readline()
        return self

    def __exit__(self, *_):
        self._process.terminate()
        self._process.communicate()


class Bluez:
    """As the real one, it forgets a device's services when it disconnects, and a connected device does not advertise.

    Attributes:
        recording: States that are each read once, before `pack` is read for ever. A callable among them is a mishap,
            which strikes in the middle of the next reply.
        written: Everything that was sent to the battery.
        calls: The name of every method that was called.
    """

    def __init__(self, bus):
        self._bus_address = bus.address
        self.pack, self.recording = PACK, deque()
        self.password, self.is_in_range, self.is_mute = None, True, False
        self.name, self.advertised = "JBD-SP04S034", [uuid("ff00")]
        self.written, self.calls, self.connections = set(), set(), 0
        self._objects, self._is_scanning, self._is_signed_in = {}, False, False

    def __enter__(self):
        self._loop = asyncio.new_event_loop()
        self._loop.run_until_complete(self._start())
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_):
        self.do(self._advertising.cancel)
        self.do(self._bus.disconnect)
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def do(self, action, *arguments):
        """Run one of the methods below from the test's thread."""

        async def run():
            action(*arguments)

        asyncio.run_coroutine_threadsafe(run(), self._loop).result()

    @property
    def is_connected(self):
        return _SERVICE in self._objects

    def plug(self, is_powered=True):
        self._add(_ADAPTER, "Adapter1", Address="00:00:5E:00:53:01", Powered=is_powered, Roles=["central"])

    def unplug(self):
        self.disconnect()
        self._is_scanning = False
        for path in sorted(self._objects, reverse=True):
            self._remove(path)

    def disconnect(self):
        if self.is_connected:
            self._change(_DEVICE, ServicesResolved=False, Connected=False)
            for path in (_WRITE, _NOTIFY, _SERVICE):
                self._remove(path)

    async def _start(self):
        self._bus = await MessageBus(bus_address=self._bus_address, negotiate_unix_fd=True).connect()
        self._bus.add_message_handler(self._answer)
        await self._bus.request_name("org.bluez")
        self._advertising = asyncio.create_task(self._advertise())
        self.plug()

    async def _advertise(self):
        while await asyncio.sleep(0.02, True):
            if self._is_scanning:
                self._hear("00:00:5E:00:53:02", "Headphones", [uuid("110b")])
                if self.is_in_range and not self.is_connected:
                    self._hear(ADDRESS, self.name, self.advertised)

    def _hear(self, address, name, uuids):
        path = f"{_ADAPTER}/dev_{address.replace(':', '_')}"
        if path not in self._objects:
            state = dict.fromkeys(("Connected", "ServicesResolved", "Paired"), False)
            self._add(path, "Device1", Address=address, Alias=name, Adapter=_ADAPTER, RSSI=-60, **state)
        self._change(path, RSSI=-61, Name=name, UUIDs=uuids)

    def _answer(self, call):
        if call.message_type != MessageType.METHOD_CALL:
            return None
        self.calls.add(call.member)
        if call.member == "GetManagedObjects":
            objects = {path: {kind: _variants(values)} for path, (kind, values) in self._objects.items()}
            return Message.new_method_return(call, "a{oa{sa{sv}}}", [objects])
        if call.path not in self._objects:
            return Message.new_error(call, "org.freedesktop.DBus.Error.UnknownObject", "There is no such object")
        if call.member in ("StartDiscovery", "StopDiscovery"):
            self._is_scanning = call.member == "StartDiscovery"
        elif call.member == "Connect" and not self.is_in_range:
            return Message.new_error(call, "org.bluez.Error.Failed", "Host is down")
        elif call.member == "Connect":
            self._connect()
        elif call.member == "Disconnect":
            self.disconnect()
        elif call.member == "WriteValue":
            self._loop.call_soon(self._take, bytes(call.body[0]))
        return Message.new_method_return(call)

    def _connect(self):
        self.connections += 1
        self._is_signed_in = self.password is None
        self._change(_DEVICE, Connected=True)
        self._add(_SERVICE, "GattService1", UUID=uuid("ff00"), Device=_DEVICE, Primary=True)
        for path, short, flag in ((_NOTIFY, "ff01", "notify"), (_WRITE, "ff02", "write-without-response")):
            self._add(path, "GattCharacteristic1", UUID=uuid(short), Service=_SERVICE, Flags=[flag], MTU=23)
        self._change(_DEVICE, ServicesResolved=True)

    def _take(self, request):
        self.written.add(request)
        if self.is_mute or not self.is_connected:
            return
        if request.startswith(_SIGN_IN):
            self._is_signed_in = request[4:-1].decode() == self.password
            status = int(not self._is_signed_in)
            self._notify(_SIGN_IN + bytes([1, status, 0x16 + status]))
        elif self._is_signed_in and self.recording and callable(self.recording[0]):
            self._notify(registry.create("jbd", "serial").emulate(self.pack)[1][:_PACKET_BYTES])
            self.recording.popleft()()
        elif self._is_signed_in:
            self.pack = self.recording[0] if self.recording else self.pack
            cells, basics = registry.create("jbd", "serial").emulate(self.pack)
            self._notify({READ_CELLS: cells, READ_BASICS: basics}[request])
            if request == READ_CELLS and self.recording:  # the library asks for them last
                self.recording.popleft()

    def _notify(self, reply):
        for at in range(0, len(reply), _PACKET_BYTES):
            self._change(_NOTIFY, Value=reply[at : at + _PACKET_BYTES])

    def _add(self, path, kind, **values):
        self._objects[path] = f"org.bluez.{kind}", values
        self._signal("/", "ObjectManager.InterfacesAdded", "oa{sa{sv}}", path, {f"org.bluez.{kind}": _variants(values)})

    def _remove(self, path):
        self._signal("/", "ObjectManager.InterfacesRemoved", "oas", path, [self._objects.pop(path)[0]])

    def _change(self, path, **values):
        kind, known = self._objects[path]
        known |= values
        self._signal(path, "Properties.PropertiesChanged", "sa{sv}as", kind, _variants(values), [])

    def _signal(self, path, name, signature, *body):
        interface, member = f"org.freedesktop.DBus.{name}".rsplit(".", 1)
        self._bus.send(Message.new_signal(path, interface, member, signature, list(body)))
