"""One Bluetooth battery. The library runs in a thread of its own, so that a slow radio never holds the monitor up."""

import asyncio
import os
import re
import socket
import threading
import time
from concurrent.futures import Future, wait
from pathlib import Path
from typing import Any

from edge_rul.errors import InputError
from edge_rul_bridge.links.base import Link, StillOpening
from edge_rul_bridge.links.bluetooth import radio
from edge_rul_bridge.links.bluetooth.decoder import Update, Updates

_OPENING_WAIT_S = 0.25
_PARTING_S = 5.0


class BluetoothBattery(Link[Update]):
    """It is open once the battery has answered. Nothing is held or repeated while it does not."""

    medium = "bluetooth"
    longest_retry_s = 30.0  # a scan takes air time from Wi-Fi, which shares a Pi's radio

    def __init__(self, bluetooth: str, bluetooth_password_file: Path | None = None) -> None:
        self._address = bluetooth.upper().replace("-", ":")
        if not re.fullmatch("[0-9A-F]{2}(:[0-9A-F]{2}){5}", self._address):
            raise InputError(
                "--bluetooth takes an address such as A4:C1:37:12:34:56, which 'edge-rul probe --bluetooth scan' lists"
            )
        self._password = _password(bluetooth_password_file)
        self.name = f"the Bluetooth battery {self._address}"
        self.decoder = self._decoder = Updates()
        self._loop: asyncio.AbstractEventLoop | None = None
        self._lock: socket.socket | None = None
        self._battery: Any = None
        self._reading: Future[Update] | None = None
        self._task: asyncio.Task[Any] | None = None
        self._due_s = 0.0

    @property
    def advice(self) -> str:
        return radio.NOT_HEARD

    def open(self, *, usual_bitrate: int, listen_only: bool) -> None:
        self._lock = self._lock or _locked(self._address)
        if not wait([reading := self._read()], _OPENING_WAIT_S).done:
            raise StillOpening("still looking for it")
        reading.result()

    def receive(self, timeout_s: float) -> Update | None:
        if self._reading is None and (early_s := self._due_s - time.monotonic()) > 0:
            time.sleep(min(timeout_s, early_s))
            return None
        if not wait([reading := self._read()], timeout_s).done:
            return None
        self._reading = None
        return reading.result()

    def close(self) -> None:
        """The battery's one connection is given back, for the phone's app or the next attempt."""
        if self._loop:
            wait([asyncio.run_coroutine_threadsafe(self._hang_up(), self._loop)], _PARTING_S)
        if self._lock:
            self._lock.close()
        self._lock = self._reading = None

    def _read(self) -> Future[Update]:
        """The reading that is under way, or else a new one."""
        if self._loop is None:
            self._loop = asyncio.new_event_loop()
            threading.Thread(target=self._loop.run_forever, name="bluetooth", daemon=True).start()
        if self._reading is None:
            self._due_s = time.monotonic() + self._decoder.interval_s
            self._reading = asyncio.run_coroutine_threadsafe(self._update(), self._loop)
        return self._reading

    async def _update(self) -> Update:
        self._task = asyncio.current_task()
        battery = self._battery = self._battery or await radio.find(self._address, self._password)
        values = await radio.read(battery, may_lack_password=not (self._password or self._decoder.details))
        return Update(battery.get_bms_module().rpartition(".")[2], values)

    async def _hang_up(self) -> None:
        battery, self._battery = self._battery, None
        if self._task and self._task.cancel():
            await asyncio.wait([self._task])
        if battery:
            await battery.disconnect()


def _password(file: Path | None) -> str:
    given = os.environ.get("EDGE_RUL_BLUETOOTH_PASSWORD", "")
    password = file.read_text(encoding="utf-8-sig", errors="replace").rstrip("\r\n") if file else given
    if not re.fullmatch("[ -~]{0,64}", password):
        raise InputError("the Bluetooth password must be one short line of plain ASCII; write it as in the phone's app")
    return password


def _locked(address: str) -> socket.socket:
    """BlueZ would let two readers share a connection. A name in the abstract namespace is freed even by a kill."""
    lock = socket.socket(socket.AF_UNIX)
    try:
        lock.bind(f"\0edge-rul/bluetooth/{address}")
    except OSError:
        lock.close()
        raise OSError("another edge-rul is reading it; stop that one first") from None
    return lock
