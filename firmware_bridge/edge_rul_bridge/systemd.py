"""Tells systemd that the service is ready and alive. Outside a `Type=notify` unit it does nothing."""

import math
import os
import time
from contextlib import suppress


class Notifier:
    def __init__(self) -> None:
        self._address = os.environ.get("NOTIFY_SOCKET", "")
        watchdog_us = os.environ.get("WATCHDOG_USEC", "")
        self._interval_s = int(watchdog_us) / 3e6 if watchdog_us.isdecimal() else math.inf
        self._pinged_at_s = time.monotonic()
        self._status = ""

    def send(self, message: str) -> None:
        if not self._address:
            return
        import socket

        address = f"\0{self._address[1:]}" if self._address.startswith("@") else self._address
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(message.encode(errors="replace"), address)

    def keep_alive(self) -> None:
        if time.monotonic() - self._pinged_at_s >= self._interval_s:
            self._pinged_at_s = time.monotonic()
            self.send("WATCHDOG=1")

    def show(self, status: str) -> None:
        """Set the line that `systemctl status` shows."""
        if status != self._status:
            self._status = status
            self.send(f"STATUS={' '.join(status.split())}")
