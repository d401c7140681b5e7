"""Each input, through the real command to a printed RUL, with its peer restarted on the way."""

import json

import pytest

from tests.bridge.links import peers
from tests.bridge.links.peers import PACK, running
from tests.cli.monitor.rig import ROWS, Running, expected
from tests.support import edge_rul, json_lines

STEP_S, CURRENT_A, STEPS = 120, 90.0, 32
DELIVERED_AH = CURRENT_A * STEPS * STEP_S / 3600
COUNTING = "--rated-ah", 100, "--full-v", 55, "--low-v", 48, "--sample-step-s", STEP_S


def discharge(steps, *, ending_v):
    """Some steps under load, between two rests. The emulated pack has no resistance."""
    voltages_v = [ending_v + 0.01 * step for step in range(steps, 0, -1)]
    loaded = [PACK._replace(current_a=-CURRENT_A, voltage_v=round(volts, 2)) for volts in voltages_v]
    return [*loaded, *[PACK._replace(current_a=0.0, voltage_v=ending_v)] * 3]


@pytest.mark.parametrize("kind", [peers.Gateway, peers.ModbusTcpServer, peers.ModbusRtuServer, peers.Broker])
def test_a_discharge_is_measured_across_a_restart(kind, tmp_path):
    full = [PACK._replace(current_a=current_a, voltage_v=55.2) for current_a in (5.0, 5.0, 5.0, 0.0, 0.0)]
    with running(kind(tmp_path)) as peer, Running(*peer.flags, *COUNTING) as monitor:
        monitor.logged("connected to")
        peer.play(full + discharge(STEPS // 2, ending_v=52))
        if kind is peers.Broker:  # the monitor's complaint shows that it has had everything before
            peer.publish("bms/json", "hello")
            monitor.logged("payload without a number")
        peer.stop()
        monitor.logged("lost")
        peer.start()
        monitor.logged("connected to", times=2)
        peer.play(discharge(STEPS // 2 - 1, ending_v=51)[:-3] + discharge(1, ending_v=47.99))
        (estimate,) = monitor.estimates(1)
    assert estimate["capacity_ah"] == pytest.approx(DELIVERED_AH, rel=0.02)
    assert estimate["rul_cycles"] > 0


def test_capacities_are_read_from_the_broker_that_estimates_go_to(tmp_path):
    with running(peers.Broker(tmp_path)) as broker:
        flags = "--mqtt", f"{broker.url}/R", "--capacity-topic", "cell", "--rated-ah", 2
        with Running(*flags) as monitor:
            for times, rows in enumerate((ROWS[:3], ROWS[3:6]), 1):
                monitor.logged("connected to", times)
                for cycle, capacity_ah in rows:
                    broker.publish("cell", json.dumps({"cycle": cycle, "capacity_ah": capacity_ah}), retain=True)
                estimates = monitor.estimates(3 * times)
                peers.wait_for(lambda: "R/cell/state" in broker.heard, lambda: broker.heard)
                broker.stop()
                broker.start()
    assert [each["rul_cycles"] for each in estimates] == [each["rul_cycles"] for each in expected(ROWS[:6])]


def test_one_flag_is_enough_on_a_laptop(tmp_path):
    battery = PACK._replace(current_a=-0.8, voltage_v=11.9, rated_ah=5, capacity_ah=4.6, cycles=210)
    with running(peers.Sysfs(tmp_path)) as gauge:
        gauge.show(battery)
        probed = edge_rul("probe", *gauge.flags, "--count", 1, "--json", "--chemistry", "nmc", "--cells", 16)
        with Running(*gauge.flags) as monitor:
            monitor.estimates(1)
            gauge.stop()
            monitor.logged("lost")
            gauge.show(battery._replace(capacity_ah=4.55, cycles=215))
            gauge.start()
            estimates = monitor.estimates(2)
    assert json_lines(probed.stdout)[0]["current_a"] == -0.8
    assert "16 cells" in probed.stderr
    assert [each["cycle"] for each in estimates] == [210, 215]
    assert [each["soh"] for each in estimates] == pytest.approx([0.92, 0.91], abs=0.01)
    assert estimates[-1]["rul_cycles"] > 0
