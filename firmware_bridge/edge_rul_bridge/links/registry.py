"""Every link, with its flags. A link's module is imported only when it is chosen."""

from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from edge_rul_bridge.links.base import Link
from edge_rul_bridge.option import Option

_RATES = range(1, 20_000_001)


class Entry:
    """A link's class or factory, as `module.name` in this package, and its options.

    The factory gets each option that has a value as a keyword argument, and raises `InputError` for a bad one. It
    also gets those of the command's other flags that `borrows` names.
    """

    def __init__(self, factory: str, *options: Option, borrows: tuple[str, ...] = ()) -> None:
        self._factory, self.options, self._borrows = factory, options, borrows
        self.choosers = [options[0], *(option for option in options[1:] if option.chooses)]

    def create(self, flags: Mapping[str, Any]) -> Link[Any]:
        module, _, factory = self._factory.rpartition(".")
        names = [*(option.name for option in self.options), *self._borrows]
        values = {name: flags[name] for name in names if flags.get(name) is not None}
        link: Link[Any] = getattr(import_module(f"{__package__}.{module}"), factory)(**values)
        return link


LINKS = [
    Entry(
        "serial_port.create",
        Option("--serial PORT", "Read this serial port, such as /dev/ttyUSB0, or a gateway's socket://HOST:PORT."),
        Option("--baud N", "Its speed.  [default: the protocol's usual one]", _RATES),
    ),
    Entry(
        "can_bus.choice.create",
        Option("--can INTERFACE:CHANNEL", "Read this CAN bus, such as socketcan:can0 or slcan:PORT[@BAUD]."),
        Option("--bitrate N", "Its speed, except on socketcan.  [default: the protocol's usual one]", _RATES),
        Option("--can-ack", "Acknowledge a listen-only protocol's frames: no other device is on the bus."),
    ),
    Entry(
        "bluetooth.link.BluetoothBattery",
        Option("--bluetooth ADDRESS", "Read this Bluetooth battery. 'probe --bluetooth scan' lists those in range."),
        Option("--bluetooth-password-file FILE", "If it needs one. Or set EDGE_RUL_BLUETOOTH_PASSWORD.", Path),
    ),
    Entry("stdin.StdinLink", Option("--stdin", "Read standard input.")),
    Entry(
        "tcp.ModbusServer",
        Option("--modbus HOST[:PORT]", "Read this Modbus TCP server, with a --register-map."),
        borrows=("register_map",),
    ),
    Entry(
        "power_supply.PowerSupply",
        Option("--power-supply NAME", "Read this battery's gauge in /sys/class/power_supply, such as BAT0."),
    ),
    Entry(
        "mqtt.subscriber.create",
        Option("--current-topic TOPIC", "Read amperes from this topic of --mqtt. Name a JSON field as TOPIC#FIELD."),
        Option("--voltage-topic TOPIC", "The topic with the pack's volts."),
        Option("--soc-topic TOPIC", "The topic with its state of charge in percent, if any."),
        Option("--temperature-topic TOPIC", "The topic with its degrees Celsius, if any."),
        Option("--cells-topic TOPIC", "The topic with every cell's voltage, if any; + stands for a level that varies."),
        Option("--availability-topic TOPIC", "The topic that says 'offline' when their publisher dies, if any."),
        Option("--capacity-topic TOPIC", "Read measured capacities in Ah instead.", chooses=True),
        Option("--cycle-topic TOPIC", "The topic with their cycle count, if any."),
        borrows=("mqtt", "mqtt_password_file", "mqtt_ca_file", "max_gap_s", "state"),
    ),
]
