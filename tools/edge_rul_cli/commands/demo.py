import logging
import os
import sys
import threading
import time
import tty

import click

from edge_rul import Estimate, History, load
from edge_rul.simulation import simulated_cell
from edge_rul.state import StateSettings
from edge_rul_bridge.links import Connection
from edge_rul_bridge.links.serial_port import SerialLink
from edge_rul_bridge.protocols.readings.lines import Lines, with_checksum

_RATED_AH = 2.0
_LIFE_CYCLES = 600
_ROW_CYCLES = 30
_WATCHING_S = 12.0
_CHART_WIDTH = 31
_CHART_CYCLES = 2 * _LIFE_CYCLES


@click.command("demo")
def command() -> None:
    """Watch the monitor follow a simulated cell through its life. No hardware or data is needed.

    \b
    Example:
      edge-rul demo
    """
    from edge_rul.state.store import Store
    from edge_rul_bridge.monitor.estimators import Estimators
    from edge_rul_bridge.monitor.ledger import Ledger
    from edge_rul_bridge.monitor.loop import Monitor

    model = load()
    rated_ah, eol_ah = model.ratings(_RATED_AH)
    history = simulated_cell(rated_ah=rated_ah, life_cycles=_LIFE_CYCLES)
    click.echo(
        f"A simulated {rated_ah:g} Ah cell reports over an emulated serial link. It will reach {eol_ah:g} Ah,\n"
        f"its end of life, at cycle {_LIFE_CYCLES}. The monitor is not told that.\n\n"
        f"{'':14}{'cycles left':^29}  end of life\n"
        f"{'cycle':>5}  {'health':>6}  {'true':>5}  {'estimate':>8}  {'90% range':>10}   | true, o estimate, - range"
    )
    newest: list[Estimate] = []

    def show(estimate: Estimate) -> None:
        newest[:] = [estimate]
        if estimate.cycle == 1 or (estimate.cycle % _ROW_CYCLES == 0 and estimate.cycle <= _LIFE_CYCLES):
            click.echo(_row(estimate))

    def is_over() -> bool:
        return bool(newest) and (newest[0].status == "end_of_life" or newest[0].cycle == history.cycles[-1])

    logging.getLogger("edge_rul_bridge.links").setLevel(logging.WARNING)
    firmware, port = os.openpty()
    tty.setraw(port)
    pause_s = _WATCHING_S / _LIFE_CYCLES if sys.stdout.isatty() else 0
    threading.Thread(target=_send, args=(history, firmware, pause_s), daemon=True).start()
    with Store(None) as store, Connection(SerialLink(os.ttyname(port)), Lines(require_checksum=True)) as connection:
        cells = Estimators(store, StateSettings(model, rated_ah, eol_ah))
        Monitor(connection, cells, Ledger(store, unnamed_cell=history.cell), show=show).run(is_over)
    click.echo(
        f"\nThe monitor puts the end of life at cycle {newest[0].eol_cycle}; the simulation's is {_LIFE_CYCLES}.\n"
        "Next, with your own data:  edge-rul predict cell.csv --rated-ah 2.0"
    )


def _send(history: History, firmware: int, pause_s: float) -> None:
    with open(firmware, "wb", closefd=False) as wire:
        for cycle, capacity_ah, _ in history:
            wire.write(with_checksum(f"{cycle},{capacity_ah}"))
            wire.flush()
            time.sleep(pause_s)


def _row(estimate: Estimate) -> str:
    cycle = estimate.cycle
    left, low, high = estimate.rul_cycles, estimate.rul_low, estimate.rul_high
    chart = [" "] * _CHART_WIDTH
    if low is not None:
        for column in range(_column(cycle + low), _column(_CHART_CYCLES if high is None else cycle + high) + 1):
            chart[column] = "-"
    chart[_column(_LIFE_CYCLES)] = "|"
    if left is not None:
        chart[_column(cycle + left)] = "o"
    health = "?" if estimate.soh is None else f"{estimate.soh:.1%}"
    guess, least, most = ("?" if value is None else value for value in (left, low, high))
    span = f"{least}-{most}"
    return f"{cycle:5}  {health:>6}  {_LIFE_CYCLES - cycle:5}  {guess:>8}  {span:>10}   {''.join(chart)}".rstrip()


def _column(cycle: int) -> int:
    return round(min(cycle / _CHART_CYCLES, 1) * (_CHART_WIDTH - 1))
