"""Finds and reads batteries through BlueZ. Every failure is an `OSError` that names its usual cause and the remedy."""

import asyncio
import logging
from contextlib import suppress
from typing import Any, NamedTuple

from aiobmsble import BMSConfig
from aiobmsble.utils import bms_identify
from bleak import BleakScanner
from bleak.exc import BleakBluetoothNotAvailableError, BleakDBusError
from bleak_retry_connector import close_stale_connections_by_address

SCAN_S = 15.0
"""Some batteries advertise only every few seconds, to save power."""
NOT_HEARD = (
    "close the phone's app, which holds a battery's one connection; wake the battery with a load; or move closer"
)

_BLUEZ_PATIENCE_S = 30.0
_NO_ADAPTER = "there is no Bluetooth LE adapter; plug one in, and see that 'bluetoothctl list' shows it"
_SWITCHED_OFF = "the Bluetooth adapter is off; run 'rfkill unblock bluetooth' and 'bluetoothctl power on'"
_NO_SERVICE = "the Bluetooth service is not running; install bluez, and in a container mount /run/dbus"
_NO_PERMISSION = "this user has no permission to use Bluetooth; add it to the group bluetooth"
_CAUSES = {
    **dict.fromkeys(("NO_BLUETOOTH", "NO_BLE_CENTRAL_ROLE"), _NO_ADAPTER),
    **dict.fromkeys(("POWERED_OFF", "NotReady"), _SWITCHED_OFF),
    **dict.fromkeys(("FileNotFoundError", "ConnectionRefusedError", "ServiceUnknown", "NoSuchUnit"), _NO_SERVICE),
    **dict.fromkeys(("PermissionError", "DENIED_BY_SYSTEM", "AccessDenied", "NotAuthorized"), _NO_PERMISSION),
}

# The drivers log every byte that they send, a password too. The link reports their failures itself.
for _library in ("aiobmsble", "bleak", "bleak_retry_connector", "dbus_fast"):
    logging.getLogger(_library).setLevel(logging.CRITICAL)


class Heard(NamedTuple):
    """A device in range, as bleak gives it, and the library's driver for it if it is of a known family."""

    device: Any
    signal_dbm: int
    driver: Any


async def scan(duration_s: float, *, wanted: str | None = None) -> dict[str, Heard]:
    """Every device that advertises, by its address. It ends as soon as the `wanted` battery is known."""
    heard: dict[str, Heard] = {}
    try:
        async with asyncio.timeout(duration_s + _BLUEZ_PATIENCE_S):
            if wanted:  # BlueZ keeps the connection of a monitor that was killed, and the battery then stays unheard
                await close_stale_connections_by_address(wanted)
            await _listen(heard, duration_s, wanted)
    except Exception as error:  # the libraries have no common root
        raise OSError(_CAUSES.get(_kind(error), f"BlueZ cannot scan ({_kind(error)}); check its log")) from error
    return heard


async def _listen(heard: dict[str, Heard], duration_s: float, wanted: str | None) -> None:
    arrivals: asyncio.Queue[Any] = asyncio.Queue()
    async with BleakScanner(lambda device, advertisement: arrivals.put_nowait((device, advertisement))):
        with suppress(TimeoutError):
            async with asyncio.timeout(duration_s):
                # A name may come later than the first advertisement, so an unknown device is judged again.
                while not (wanted in heard and heard[wanted].driver):
                    device, advertisement = await arrivals.get()
                    if wanted in (None, device.address):
                        driver = await bms_identify(advertisement, device.address)
                        heard[device.address] = Heard(device, advertisement.rssi, driver)


async def find(address: str, password: str) -> Any:
    """The driver of this battery, not yet connected."""
    found = (await scan(SCAN_S, wanted=address)).get(address)
    if found is None:
        raise OSError(f"it is not heard; {NOT_HEARD}. 'edge-rul probe --bluetooth scan' lists those in range")
    if found.driver is None:
        raise OSError("it is in range, but of no family that aiobmsble knows; check the address, or use another link")
    try:
        return found.driver(found.device, BMSConfig(secret=password))
    except Exception as error:  # some drivers need more of the advertisement than has come
        raise OSError(f"the driver for {found.driver.bms_id()} cannot use it ({_kind(error)}); move closer") from None


async def read(battery: Any, *, may_lack_password: bool) -> dict[str, Any]:
    """One set of values. The driver connects first if it must. No failure is quoted, lest it hold the password."""
    try:
        return dict(await battery.async_update())
    except Exception as error:  # a driver may raise anything for a frame that it did not expect
        if battery.accept_secret and isinstance(error, PermissionError | ConnectionRefusedError):
            raise OSError("it refuses the password; give the right one with --bluetooth-password-file") from None
        hint = ". If its app asks for a password, add --bluetooth-password-file"
        advice = NOT_HEARD + hint if battery.accept_secret and may_lack_password else NOT_HEARD
        raise OSError(f"it does not answer ({_kind(error)}); {advice}") from None


def _kind(error: Exception) -> str:
    if isinstance(error, BleakBluetoothNotAvailableError):
        return str(error.reason.name)
    return str(error.dbus_error).rpartition(".")[2] if isinstance(error, BleakDBusError) else type(error).__name__
