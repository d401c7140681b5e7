import json
from importlib.metadata import version

import pytest
from click.testing import CliRunner

from edge_rul_cli.main import COMMANDS, cli
from edge_rul_cli.options.common import METHOD
from edge_rul_export.recursive import RECIPES
from tests.support import edge_rul, in_process, json_lines

FIELDS = "cell cycle capacity_ah soh rul_cycles rul_low rul_high eol_cycle eol_date status flags"
FIELDS += (
    " eol_date_low eol_date_high source uncertainty_ah unit age_from rul_days too_early time soh_low soh_high notices"
)
NASA = ["--rated-ah", 2, "--eol-ah", 1.4]


@pytest.fixture(scope="module")
def nasa(shared):
    return shared / "data/cells/nasa"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_help_has_an_example_and_debug(name):
    text = CliRunner().invoke(cli, [name, "--help"]).output
    assert f"edge-rul {name}" in text.partition("Example:")[2]
    assert "--debug" in text


def test_the_version_and_the_methods_are_the_packages():
    assert CliRunner().invoke(cli, ["--version"]).output == f"edge-rul, version {version('edge-rul')}\n"
    assert list(METHOD.choices) == ["fleet", *RECIPES]


def test_train_inspect_and_predict(nasa, tmp_path):
    model = tmp_path / "nasa.rul"
    trained = edge_rul("train", *(nasa / f"B00{number}.csv" for number in ("06", "07", "18")), *NASA, "-o", model)
    assert "held out" in trained.stdout
    assert "3 cells say little" in trained.stdout
    assert trained.stderr == ""
    manifest = json.loads(edge_rul("inspect", model, "--json").stdout)
    assert (manifest["method"], manifest["eol_ah"], manifest["format_version"]) == ("fleet", 1.4, 3)
    estimates = json_lines(edge_rul("predict", nasa / "B0005.csv", "--model", model, "--all", "--json").stdout)
    assert len(estimates) == 168
    assert " ".join(estimates[79]) == FIELDS
    assert estimates[79]["eol_cycle"] == pytest.approx(125, rel=0.25)
    assert (estimates[-1]["status"], estimates[-1]["eol_cycle"]) == ("end_of_life", pytest.approx(125, abs=1))
    assert json_lines(edge_rul("predict", nasa / "B0005.csv", "--model", model, "--json").stdout) == estimates[-1:]


def test_changing_later_rows_changes_no_earlier_estimate(shared, tmp_path):
    original = shared / "data/cells/calce_cs2/CS2_33.csv"
    lines = original.read_text().splitlines()
    (changed := tmp_path / original.name).write_text("\n".join([*lines[:301], *(f"{n},0.5" for n in range(400, 900))]))
    before, after = (
        edge_rul("predict", path, "--rated-ah", 1.1, "--all", "--json").stdout.splitlines()
        for path in (original, changed)
    )
    assert before[:300] == after[:300]
    assert before[300:] != after[300:]


def test_evaluate_scores_a_method_beside_the_baselines(nasa, tmp_path):
    arguments = [nasa, *NASA, "--method", "arima-lstm", "--folds", 2, "--jobs", 2]
    rows = json_lines(in_process("evaluate", *arguments, "--json", "--plot", plot := tmp_path / "rul.png").stdout)
    assert [row["method"] for row in rows] == ["arima-lstm", "siblings' median", "straight line"]
    assert all(sorted(row["cells"]) == ["B0005", "B0006", "B0018"] for row in rows)
    assert rows[1]["cells"]["B0006"]["error_percent"] == pytest.approx(3.5, abs=3)  # 109, between 97 and 125
    assert rows[0]["covered_percent"] > 0
    assert rows[1]["covered_percent"] is None
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_evaluate_needs_two_finished_cells(nasa):
    refusal = in_process("evaluate", nasa / "B0005.csv", nasa / "B0007.csv", *NASA, expect=1).stderr
    assert "1 of the 2 cells fell to 1.4 Ah" in refusal


def test_train_never_overwrites_a_data_file(tmp_path):
    (data := tmp_path / "a.csv").write_text(content := "cycle,capacity_ah\n1,2.0\n")
    assert "not a model bundle" in edge_rul("train", data, "--rated-ah", 2, "-o", data, expect=1).stderr
    assert data.read_text() == content


@pytest.mark.parametrize(
    ("arguments", "status", "cause"),
    [
        (["predict", "absent.csv", "--rated-ah", "2"], 1, "absent.csv"),
        (["predict", "absent.csv", "--rated-ah", "2", "--eol-ah", "80"], 1, "below the rated 2 Ah"),
        (["inspect", __file__], 1, "not a model bundle"),
        (["predict", "absent.csv"], 2, "needs --rated-ah"),
        (["predict", "absent.csv", "--rated-ah", "nan"], 2, "not a finite number"),
    ],
)
def test_bad_input_exits_1_with_one_line_and_bad_usage_exits_2(arguments, status, cause):
    result = CliRunner().invoke(cli, arguments)
    assert (result.exit_code, result.stdout) == (status, "")
    assert cause in result.stderr
    assert status == 2 or len(result.stderr.splitlines()) == 1


@pytest.mark.parametrize("arguments", [["--debug", "inspect", __file__], ["inspect", __file__, "--debug"]])
def test_debug_restores_the_traceback(arguments):
    assert type(CliRunner().invoke(cli, arguments).exception).__name__ == "BundleError"
