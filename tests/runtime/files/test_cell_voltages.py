"""Each cell's voltage in a pack's log."""

import numpy as np
import pytest

from tests.runtime.files.test_logs import ROWS, saved, whole

CELLS_V = np.round([[volts / 16 + n / 1000 for n in range(16)] for _, _, volts, _ in ROWS], 3)


def log_of(tmp_path, labels, cells, *, with_pack=True):
    header = "|".join(["time", "current", *["voltage"] * with_pack, *labels])
    rows = [[*row[: 2 + with_pack], *own] for row, own in zip(ROWS, cells.tolist(), strict=True)]
    return whole(saved(tmp_path, header, rows))


@pytest.mark.parametrize("per_volt", [1, 1000])
@pytest.mark.parametrize(
    "label",
    ["cell_{}_v", "Cell{}", "Cell Voltage {:02}", "CP{}", "V{}", "vcell{}", "Zelle {} Spannung", "jk_bms_cell_volt_{}"],
)
def test_spellings(tmp_path, label, per_volt):
    order = sorted(range(16), key=lambda n: str(n + 1))
    labels = [*(label.format(n + 1) for n in order), "Cell Temp 1", "Cell Temp 2"]
    log = log_of(tmp_path, labels, np.c_[CELLS_V[:, order] * per_volt, CELLS_V[:, :2] * 5], with_pack=False)
    np.testing.assert_allclose(log.cell_voltages_v, CELLS_V)
    np.testing.assert_allclose(log.voltages_v, CELLS_V.sum(axis=1))
    np.testing.assert_allclose([log.lowest_cell_v, log.highest_cell_v], CELLS_V[:, [0, -1]].T)


def test_unused_inputs_are_dropped_and_a_dead_wire_is_kept(tmp_path):
    cells = np.c_[CELLS_V, np.zeros((len(ROWS), 8))]
    labels = [f"Cell {n}" for n in range(24)]
    assert log_of(tmp_path, labels, cells).cell_voltages_v.shape[1] == 16
    cells[:, 15] = 0
    log = log_of(tmp_path, labels, cells)
    np.testing.assert_equal(log.cell_voltages_v, cells[:, :16])
    assert np.isnan(log.lowest_cell_v).all()


def test_a_cell_that_is_left_out_keeps_the_others_in_their_places(tmp_path):
    log = log_of(tmp_path, ["cell1", "cell2", "cell4"], CELLS_V[:, :3])
    np.testing.assert_equal(log.cell_voltages_v[0], [*CELLS_V[0, :2], np.nan, CELLS_V[0, 2]])


def test_numbered_columns_of_other_values_are_no_cells(tmp_path):
    assert log_of(tmp_path, ["V1", "V2", "V3"], CELLS_V[:, :3] * 10).cell_voltages_v is None
