"""One simulated log, as inverters, portals and apps would export it. Each must give the same samples."""

import numpy as np
import pytest

from edge_rul.errors import InputError
from edge_rul.files import NotALogError, PackLogError, read_histories
from edge_rul.files.logs import first_block
from tests.runtime.files.makers import as_text
from tests.runtime.files.test_logs import ROWS, in_service, saved, unix_s, whole

TIMES = [time for time, *_ in ROWS]
AMPS, VOLTS, SOC = np.array([numbers for _, *numbers in ROWS]).T
WATTS = AMPS * VOLTS
_DRAW = np.random.default_rng(0)
HOUSE_W = _DRAW.uniform(100, 900, len(ROWS))
PANEL_W = (WATTS + HOUSE_W).clip(0)
SERIES = {
    "a": AMPS,
    "-a": -AMPS,
    "ma": 1e3 * AMPS,
    "|a|": abs(AMPS),
    "a in": AMPS.clip(0),
    "a out": (-AMPS).clip(0),
    "a/2": AMPS / 2,
    "v": VOLTS,
    "v+": VOLTS + 0.2,
    "w": WATTS,
    "-kw": -WATTS / 1e3,
    "w in": WATTS.clip(0),
    "w out": (-WATTS).clip(0),
    "-w out": WATTS.clip(None, 0),
    "soc": SOC,
    "share": SOC / 100,
    "house w": HOUSE_W,
    "house a": HOUSE_W / VOLTS,
    "panel w": PANEL_W,
    "panel a": PANEL_W / 140,
    "panel v": 140 + 0 * VOLTS,
    "12 v": 12.6 + 0 * VOLTS,
    "100": 100 + 0 * VOLTS,
}


def exported(tmp_path, layout, above=(), below=()):
    """A layout is `label=series`, with commas between."""
    labels, names = zip(*(column.split("=") for column in layout.split(", ")), strict=True)
    rows = zip(TIMES, *(SERIES[name].round(6) for name in names), strict=True)
    (path := tmp_path / "pack.csv").write_text(as_text([*above, ["Time", *labels], *below, *rows], ";"))
    return path


def assert_is_the_log(log, *, has_soc=True):
    np.testing.assert_allclose(log[:3], [list(map(unix_s, TIMES)), AMPS, VOLTS], rtol=1e-12, atol=1e-4)
    assert log.unit == "Ah"
    if has_soc:
        np.testing.assert_allclose(log.soc_percent, SOC)


LAYOUTS = [
    "Battery Power (W)=w, Battery Voltage (V)=v, SoC=soc",
    "grid_power=house w, battery_power_kw=-kw, battery_v=v, battery_level=share",
    "vpv1=panel v, ppv1=panel w, vBat=v, soc=soc, pCharge=w in, pDisCharge=w out, pToUser=house w",
    "Battery discharge power (W)=-w out, Battery charge power (W)=w in, Battery voltage=v, Battery (%)=soc",
    "Charging current=a in, Discharging current=a out, Voltage=v, SOC=soc",
    "Load Current=house a, PV Current=panel a, PV Voltage=panel v, Battery Current=a, Battery Voltage=v, SOC=soc",
    "Charge current limit (A)=100, Starter battery voltage=12 v, Max battery current=100, Bat A=a, Bat V=v, SOC=soc",
    "Battery Current (A)=|a|, Battery Power (W)=w, Battery Voltage (V)=v, SoC (%)=soc",
    "Inverter battery voltage=v+, Inverter output current=house a, BMS current=a, BMS voltage=v, BMS SoC=soc",
    "Hausverbrauch [W]=house w, Akkuspannung=v, Ladeleistung=w in, Entladeleistung=w out, Ladezustand=soc",
    "Puissance réseau (W)=house w, Tension batterie (V)=v, Courant batterie (A)=-a, État de charge (%)=soc",
    "Potencia FV (W)=panel w, Tensión de la batería=v, Corriente de la batería=a, Estado de carga=soc",
    "Tensione batteria=v, Corrente batteria (mA)=ma, Stato di carica=soc, Consumo casa (W)=house w",
    "Verbruik (W)=house w, Accuspanning=v, Accustroom=a, Laadtoestand=soc",
    "Napięcie akumulatora=v, Prąd akumulatora=a, Stan naładowania=soc",
    "Напряжение АКБ=v, Ток АКБ=a, Уровень заряда=soc",
    "光伏功率(W)=panel w, 电池电压(V)=v, 电池电流(A)=a, 剩余电量(%)=soc",
    "Güneş (W)=panel w, Gerilim (V)=v, Akim (A)=a, SOC=soc",
    "Kanal X (A)=panel a, Kanal Y (A)=a, Gerilim (V)=v, SOC=soc",
    "Teljesítmény (W)=w, Feszültség (V)=v, Páratartalom (%)=100, Töltöttség (%)=soc",
    "To Battery (W)=w in, From Battery (W)=w out, Battery to grid (W)=house w, U_Akku=v, Charge level=soc",
    "voltronic_280ah_battery_current=a, voltronic_280ah_battery_voltage=v, current_soc=soc",
    "V=v, I=a, SOC=soc, T=12 v",
]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_batterys_own_columns_are_found(tmp_path, layout):
    path = exported(tmp_path, layout)
    assert_is_the_log(whole(path))
    with pytest.raises(PackLogError):
        read_histories(path)


DEVICES = ["", "Solar Charger [1]", "Solar Charger [1]", *["Battery Monitor [2]"] * 3, "System overview [0]"]
MERGED = ["", "MPPT", "", "Shunt", "", "", "System"]
UNITS = ["", "V", "A", "V", "A", "%", "W"]


@pytest.mark.parametrize(
    ("above", "below"),
    [([DEVICES], [UNITS]), ([MERGED], []), ([["My boat"], MERGED], [UNITS]), ([], [DEVICES, UNITS]), ([], [DEVICES])],
)
def test_headers_of_several_rows(tmp_path, caplog, above, below):
    caplog.set_level("DEBUG")
    layout = "Voltage=v+, Current=panel a, Voltage=v, Current=a, State of charge=soc, AC Consumption=house w"
    assert_is_the_log(whole(exported(tmp_path, layout, above, below)))
    assert "Monitor [2] Current" in caplog.text or "Shunt Current" in caplog.text


def test_labels_in_an_unknown_language_above_their_units(tmp_path):
    assert_is_the_log(whole(exported(tmp_path, "Gerilim=v, Akim=a, SOC=soc", below=[["", "V", "A", "%"]])))


TWO = "Battery 1 current=a/2, Battery 1 voltage=v+, Battery 2 current=a, Battery 2 voltage=v, Battery 2 SoC=soc"


@pytest.mark.parametrize(
    ("layout", "setting", "answer"),
    [
        (TWO, "current_column", "Battery 2 current"),
        (TWO, "current_column", "4"),
        ("Current 1=a/2, Voltage 1=v+, Current 2=a, Voltage 2=v", "current_column", "Current 2"),
        ("Kanal X (A)=panel a, Kanal Y (A)=a, Gerilim (V)=v", "current_column", "Kanal Y"),
        ("Load power (W)=w, PV power (W)=panel w, Voltage=v", "power_column", "Load power"),
        ("Current=a, Kanal X (V)=panel v, Kanal Y (V)=v", "voltage_column", "Kanal Y"),
    ],
)
def test_what_is_ambiguous_is_asked(tmp_path, layout, setting, answer):
    path = exported(tmp_path, layout)
    for read in (whole, read_histories):
        with pytest.raises(InputError) as question:
            read(path)
        assert question.value.settings == (setting,)
    assert_is_the_log(whole(path, **{setting: answer}), has_soc=False)


@pytest.mark.parametrize("flow", ["Kanal X (W)=house w", "Battery discharge power=w out", "Battery supply (W)=w out"])
def test_a_flow_that_the_state_of_charge_refutes_is_not_read(tmp_path, flow):
    with pytest.raises(InputError, match="no current or power of the battery's own"):
        whole(exported(tmp_path, f"{flow}, SoC=soc"))


def test_columns_of_any_name_can_be_named(tmp_path):
    path = exported(tmp_path, "p=w in, q=w out, r=v, s=share, z=-kw")
    with pytest.raises(NotALogError, match="`current_column`"):
        whole(path)
    with pytest.raises(InputError, match="`current_column`"):
        read_histories(path)
    assert_is_the_log(whole(path, power_column=["p", "q"], voltage_column="r", soc_column="s"))
    assert_is_the_log(whole(path, power_column="z (kW)", voltage_column="4"), has_soc=False)
    with pytest.raises(InputError, match="'y' is not there"):
        whole(path, power_column="y")


@pytest.mark.parametrize(("layout", "options"), [("Power (W)=w", {}), ("battery_power=-kw", {"rated_wh": 6000})])
def test_power_without_a_voltage_stays_in_watts(tmp_path, layout, options):
    path = exported(tmp_path, f"{layout}, SoC=soc")
    log = whole(path, **options)
    assert log.unit == "Wh" and np.isnan(log.voltages_v).all()
    np.testing.assert_allclose(log.currents_a, WATTS)
    with pytest.raises(PackLogError) as refusal:
        read_histories(path)
    assert (refusal.value.unit, refusal.value.settings) == ("Wh", ("rated_wh", "capacity_from"))


def test_units_beside_the_values_and_a_spreadsheets_dates_below_devices(tmp_path):
    rows = [(unix_s(t) / 86_400 + 25_569, f"{a * v / 1e3:.6f} kW", f"{v} V") for t, a, v, _ in ROWS]
    assert_is_the_log(
        whole(saved(tmp_path, "timestamp|Shunt|Shunt", [("UTC", "Power", "Voltage"), *rows])), has_soc=False
    )


def test_small_powers_without_a_unit_or_a_rating_are_doubted(tmp_path, caplog):
    whole(exported(tmp_path, "battery_power=-kw, SoC=soc"))
    assert '`power_column="battery_power (kW)"`' in caplog.text


@pytest.mark.parametrize(
    ("label", "value"),
    [
        *((label, 25) for label in ("Temp_Surf (°C)", "temp_surf", "Temp ref", "temperature_c", "Akkutemperatur")),
        *((label, 77) for label in ("temp_f", "Temp °F", "Temp [F]", "temp degF", "TempF", "battery_temperature")),
        ("Temperature (K)", 298.15),
    ],
)
def test_temperatures_are_in_celsius(tmp_path, label, value):
    path = saved(tmp_path, f"time|current|voltage|MOS temp|{label}", [(*row[:3], 40, value) for row in ROWS])
    np.testing.assert_allclose(whole(path).temperatures_c, 25)


def drive(samples, first_braking):
    """A simulated car whose voltage sags with a load that eases slowly, so that it often rises under load."""
    seconds = np.arange(samples)
    amps = -(60 + 55 * np.sin(seconds / 40)) * np.repeat(_DRAW.uniform(0.3, 1, samples // 25), 25)
    amps[(seconds >= first_braking) & (seconds % 200 < 20)] = 30
    volts = 390 + 0.12 * amps + 30 * np.cumsum(amps) / -amps.sum()
    return list(zip(seconds.tolist(), amps.round(1).tolist(), volts.round(1).tolist(), strict=True))


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(("samples", "first_braking"), [(6000, 4000), (6000, 6000), (112_000, 108_000)])
def test_a_current_is_signed_however_late_the_first_braking_comes(tmp_path, samples, first_braking, sign):
    rows = drive(samples, first_braking)
    log = whole(saved(tmp_path, "time|current|voltage", [(t, sign * a, v) for t, a, v in rows]))
    assert log.currents_a.tolist() == [amps for _, amps, _ in rows]


def test_a_short_ride_with_a_coarse_voltage_flows_one_way(tmp_path):
    amps = (8 + 7 * np.sin(np.arange(600) / 15) + np.random.default_rng(0).normal(0, 0.4, 600)).clip(0.3).round(2)
    rows = zip(range(0, 60_000, 100), (55 - 0.07 * amps).round(1), amps, strict=True)
    assert whole(saved(tmp_path, "ms_today|input_voltage|current_in", rows)).currents_a.tolist() == (-amps).tolist()


def test_a_long_rest_at_first_settles_nothing(tmp_path):
    """The sensors read 0 or nothing until the battery wakes up."""
    rest = [(unix_s(TIMES[0]) - second, 0, 0, "") for second in range(101_000, 0, -1)]
    rows = [(unix_s(time), -amps, volts, soc) for time, amps, volts, soc in ROWS]
    log = whole(saved(tmp_path, "time|current|voltage|soc", rest + rows))
    np.testing.assert_equal([log.currents_a[len(rest) :], log.soc_percent[len(rest) :]], [AMPS, SOC])


@pytest.mark.parametrize("seed", range(8))
def test_a_sensors_noise_at_rest_does_not_settle_the_sign(tmp_path, seed):
    draw = np.random.default_rng(seed)
    noise_a = draw.normal(0, 0.1, 5000).round(2)
    rest = [(unix_s(TIMES[0]) - 5000 + n, amps, 64.2 - n // 700 / 100, 82 - n // 900) for n, amps in enumerate(noise_a)]
    log = whole(saved(tmp_path, "time|current|voltage|soc", rest + [(unix_s(t), *others) for t, *others in ROWS]))
    assert log.currents_a[len(rest) :].tolist() == AMPS.tolist()


def test_power_without_a_sign_or_a_voltage_is_refused(tmp_path):
    with pytest.raises(InputError, match="one sign"):
        whole(exported(tmp_path, "Battery power (W)=|a|, SoC=soc"))


def test_a_state_of_charge_that_only_began_like_a_share(tmp_path):
    rows = [(*row[:3], 1 if place < 1100 else row[3]) for place, row in enumerate(in_service(every_s=60))]
    path = saved(tmp_path, "time|current|voltage|soc", rows)
    with pytest.raises(InputError, match=r'`soc_column="soc \(%\)"`'):
        whole(path)
    assert whole(path, soc_column="soc (%)").soc_percent.tolist() == [row[3] for row in rows]


def test_series_that_a_dashboard_joined_by_time(tmp_path):
    rows = [
        row
        for time, amps, volts, soc in ROWS
        for row in ([unix_s(time) - 2, "", "", soc], [unix_s(time) - 1, "", volts, ""], [unix_s(time), amps, "", ""])
    ]
    assert_is_the_log(whole(saved(tmp_path, "time|current|voltage|soc", rows)))


def test_a_first_look_says_nothing(tmp_path, caplog):
    caplog.set_level("DEBUG")
    assert first_block(exported(tmp_path, "current=-a, voltage=v")).times_s[0] == unix_s(TIMES[0])
    assert not caplog.text


def test_the_guess_fits_voltages_that_come_after_the_log_was_refused(tmp_path):
    rows = in_service(130, every_s=1200)
    rows = [(t, amps, volts * (0.74 if n < 0.9 * len(rows) else 0.83)) for n, (t, amps, volts, _) in enumerate(rows)]
    with pytest.raises(PackLogError) as refusal:
        read_histories(saved(tmp_path, "time|current|voltage", [(*row, "x" * 400) for row in rows]))
    assert max(row[2] for row in rows) / refusal.value.guesses["nmc"] < 4.4


@pytest.mark.parametrize(("plateau", "likeliest"), [(True, ("lfp", 16)), (False, ("nmc", 16))])
def test_the_guess_fits_the_whole_span_of_voltage(tmp_path, plateau, likeliest):
    rows = [(t, amps, volts * (1 if plateau else 0.97)) for t, amps, volts, _ in in_service(plateau=plateau)]
    with pytest.raises(PackLogError) as refusal:
        read_histories(saved(tmp_path, "time|current|voltage", rows))
    assert next(iter(refusal.value.guesses.items())) == likeliest
    assert max(row[2] for row in rows) / refusal.value.guesses["nmc"] < 4.4
