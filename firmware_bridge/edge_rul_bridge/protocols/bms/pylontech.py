"""The frames that low-voltage batteries broadcast to an inverter (Pylontech, SMA, BYD, Pytes and imitators)."""

import struct

from edge_rul_bridge.protocols.base import CanFrame, Decoded, PackState
from edge_rul_bridge.protocols.bms.base import BmsProtocol, in_volts

LIMITS, CHARGE, PACK, NAME, CELL_RANGE, INSTALLED = 0x351, 0x355, 0x356, 0x35E, 0x373, 0x379
_PYTES_TWINS, _PYTES_CHARGES = {0x400: LIMITS, 0x405: PACK}, 0x409

# Each 16-bit word's name, struct code and divisor. Vendors leave out trailing words.
_WORDS: dict[int, tuple[tuple[str, str, int] | None, ...]] = {
    LIMITS: (("charge_v", "H", 10), ("charge_limit_a", "h", 10), ("discharge_limit_a", "h", 10), ("cutoff_v", "H", 10)),
    0x354: (("nominal_ah", "H", 1), ("remaining_ah", "H", 1)),
    CHARGE: (("soc_percent", "H", 1), ("soh_percent", "H", 1), ("fine_soc_percent", "H", 100)),
    PACK: (("voltage_v", "H", 100), ("current_a", "h", 10), ("temperature_c", "h", 10)),
    0x35F: (None, None, ("vendor_capacity_ah", "H", 1)),
    INSTALLED: (("nominal_ah", "H", 1),),
}
_LOWEST_BANK_V = 8.0
_LIMITS_WAIT_FRAMES = 10  # both frames come about once a second


class Pylontech(BmsProtocol[CanFrame]):
    """Only listens, because this bus controls charging."""

    bitrate = 500_000
    listen_only = True

    def __init__(self) -> None:
        super().__init__()
        self._limit_v = 0.0
        self._frames_without_limits = 0
        self._has_standard_frames = False

    def feed(self, chunk: CanFrame) -> Decoded:
        if chunk.extended:
            return []
        identifier, data = chunk.identifier, chunk.data
        if not self._has_standard_frames:  # beside those, Pytes's identifiers would be another device's
            identifier = _PYTES_TWINS.get(identifier, identifier)
            if identifier == _PYTES_CHARGES and len(data) >= 8:
                full_mah, remaining_mah = struct.unpack_from("<II", data)
                self.details |= {"full_charge_ah": full_mah / 1000, "remaining_ah": remaining_mah / 1000}
                self.details["soc_percent"] = round(100 * remaining_mah / full_mah, 2) if full_mah else None
        if identifier == NAME:
            self.details["name"] = data[:8].decode("ascii", "replace").strip("\0 ")
        elif identifier == CELL_RANGE and len(data) >= 4:
            self._note_cell_range(in_volts(struct.unpack_from("<HH", data)))
        said = {
            word[0]: struct.unpack_from(f"<{word[1]}", data, 2 * index)[0] / word[2]
            for index, word in enumerate(_WORDS.get(identifier, ())[: len(data) // 2])
            if word
        }
        if identifier != PACK:
            self.details |= said
            self._limit_v = said.get("charge_v") or said.get("cutoff_v") or self._limit_v
            return []
        if "current_a" not in said:
            return self._skip("malformed frame")
        self._has_standard_frames |= chunk.identifier == PACK
        voltage_v = said["voltage_v"]
        if self._limit_v and 0.5 < 10 * voltage_v / self._limit_v < 1.5:  # Discover AES and Orion count in 0.1 V
            voltage_v = round(10 * voltage_v, 1)
        temperatures_c = [said.pop("temperature_c")] if "temperature_c" in said else []
        self.details |= said | {"voltage_v": voltage_v, "temperatures_c": temperatures_c}
        if not self._limit_v and self._unit_is_in_doubt(voltage_v):
            self.problem = "the voltage's unit is in doubt until the battery sends its limits, in frame 0x351"
            return []
        return self._sample(said["current_a"], voltage_v)

    def _unit_is_in_doubt(self, voltage_v: float) -> bool:
        """A battery that never sends its limits is taken to count in the standard 0.01 V."""
        self._frames_without_limits += 1
        if self._frames_without_limits <= _LIMITS_WAIT_FRAMES or voltage_v < _LOWEST_BANK_V:
            return True
        self._warn_once(
            f"this battery sends no limits to confirm its voltage's unit; see that {voltage_v:g} V is right",
            about=LIMITS,
        )
        return False

    def emulate(self, pack: PackState) -> list[CanFrame]:
        readings = round(100 * pack.voltage_v), round(10 * pack.current_a), round(10 * pack.temperature_c)
        charge = round(pack.soc_percent), round(100 * pack.full_ah / pack.rated_ah), round(100 * pack.soc_percent)
        return [
            CanFrame(LIMITS, struct.pack("<HhhH", 42 * pack.cells, 3000, 3000, 25 * pack.cells)),
            CanFrame(CHARGE, struct.pack("<HHH", *charge)),
            CanFrame(INSTALLED, struct.pack("<H", round(pack.rated_ah))),
            CanFrame(CELL_RANGE, struct.pack("<HH", min(pack.cells_mv), max(pack.cells_mv))),
            CanFrame(PACK, struct.pack("<Hhh", *readings)),
        ]
