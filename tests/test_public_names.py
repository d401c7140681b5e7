"""What a released manual promised. Add to this list at each release, and never take from it."""

import ast
import inspect
import re
from pkgutil import resolve_name

import click
import pytest

from edge_rul_cli.main import cli
from tests.support import ROOT

NAMES = {
    "edge_rul": "load Model Estimator Estimate Forecast History EdgeRulError BundleError ExportError InputError "
    "ReadingError Estimator.update Estimator.absorb Estimator.estimate Estimator.forecast Estimator.distrusted "
    "Estimator.rated_ah Estimator.eol_ah Estimate.to_dict Estimate.from_dict History.observations Model.signals "
    "predict Battery Battery.update Battery.absorb Battery.estimate Battery.forecast Battery.diagnosis "
    "Battery.waiting_for Reading Notice History.readings History.of __version__",
    "edge_rul.errors": "EdgeRulError ReadingError InputError BundleError ExportError StateError LinkError "
    "MissingExtraError",
    "edge_rul.files": "read_histories",
    "edge_rul.simulation": "simulated_cell",
    "edge_rul.state": "is_state_directory read_state_histories read_state_status read_state_model CellStatus "
    "read_state_monitor read_state_settings MonitorStatus StateSettings read_state_diagnoses",
    "edge_rul_export": "train export Trained Trained.model",
    "edge_rul_export.recursive": "RECIPES Recipe pretrained Emd Eemd Iceemdan Vmd TunedVmd Lssvr LstmLearner "
    "LssvrLearner CurveLearner ArimaLearner GridSearch WhaleSearch SparrowSearch",
}
# In order. Those after * are keywords.
ARGUMENTS = {
    "edge_rul:load": "path",
    "edge_rul:Estimator": "model * rated_ah eol_ah cell rated_cycles unit age_from installed rated_years tested",
    "edge_rul:Battery": "model * rated_ah eol_ah cell rated_cycles unit age_from installed rated_years tested",
    "edge_rul:Battery.update": "self time current_a voltage_v soc_percent temperature_c min_cell_v max_cell_v "
    "* bms_capacity_ah cell_voltages_v",
    "edge_rul:predict": "source * model rated_ah eol_ah rated_wh eol_percent rated_cycles rated_years installed tested "
    "at every_reading",
    "edge_rul.state:StateSettings": "model rated_ah eol_ah rated_cycles bundle pack",
    "edge_rul.state:MonitorStatus": "link link_state link_detail fault",
    "edge_rul:Estimator.update": "self cycle capacity_ah time signals uncertainty_ah source settings_id",
    "edge_rul:Estimator.absorb": "self cycle capacity_ah time signals uncertainty_ah source settings_id",
    "edge_rul:Estimator.forecast": "self cycles_ahead",
    "edge_rul:Estimate": "cell cycle capacity_ah soh rul_cycles rul_low rul_high eol_cycle eol_date status flags "
    "eol_date_low eol_date_high source uncertainty_ah unit age_from rul_days too_early",
    "edge_rul:Forecast": "cycles capacity_ah low_ah high_ah past_cycles components_ah",
    "edge_rul:History": "cell cycles capacities_ah times * signals uncertainties_ah sources settings_ids unit age_from",
    "edge_rul.files:read_histories": "paths * rated_ah capacity_columns cell_columns cycle_column time_column unit "
    "decimal date_order encoding sheet join rated_wh prefer_percent signals discharge_sign",
    "edge_rul.simulation:simulated_cell": "* rated_ah life_cycles seed name",
    "edge_rul.state:read_state_histories": "directory * replaced",
    "edge_rul.state:CellStatus": "cell estimate time waiting_for",
    "edge_rul_export:train": "histories * rated_ah eol_ah method seed progress signals",
    "edge_rul_export:export": "trained path",
    "edge_rul_export.recursive:Recipe": "name * trend decomposition modes slowest_mode step_cycles notes",
    "edge_rul_export.recursive:pretrained": "model * rated_ah lags differenced offset_ah scale_ah step_cycles name",
    "edge_rul_export.recursive:Emd": "* modes",
    "edge_rul_export.recursive:Eemd": "* modes trials noise seed",
    "edge_rul_export.recursive:Iceemdan": "* modes trials noise seed",
    "edge_rul_export.recursive:Vmd": "* modes alpha iterations",
    "edge_rul_export.recursive:TunedVmd": "* modes alpha tuner",
    "edge_rul_export.recursive:Lssvr": "support_vectors coefficients bias width",
    "edge_rul_export.recursive:LstmLearner": "* lags units layers dropout epochs",
    "edge_rul_export.recursive:LssvrLearner": "* lags tuner robust online",
    "edge_rul_export.recursive:CurveLearner": "shape",
    "edge_rul_export.recursive:ArimaLearner": "* most_p most_q criterion",
    "edge_rul_export.recursive:GridSearch": "* points",
    "edge_rul_export.recursive:WhaleSearch": "* whales iterations",
    "edge_rul_export.recursive:SparrowSearch": "* sparrows iterations",
}
FLAGS = {
    "demo": "debug",
    "predict": "all json model rated-ah eol-ah rated-wh eol-percent rated-cycles capacity-column cycle-column "
    "cell-column time-column unit decimal date-order discharge-sign encoding sheet join capacity-from "
    "chemistry cells full-v low-v low-soc tail-a max-gap-s sample-step-s debug",
    "monitor": "serial baud can bitrate can-ack stdin modbus power-supply current-topic voltage-topic soc-topic "
    "temperature-topic availability-topic capacity-topic cycle-topic register-map unit-id protocol "
    "address dbc current-signal voltage-signal soc-signal temperature-signal capacity-signal "
    "cycle-signal signal invert-current current-scale require-checksum reply model rated-ah eol-ah "
    "rated-cycles json state no-inherit cell start-cycle mqtt mqtt-password-file mqtt-ca-file "
    "capacity-from chemistry cells full-v low-v low-soc tail-a max-gap-s sample-step-s import replace "
    "config debug",
    "status": "state json debug",
    "report": "o output model rated-ah eol-ah rated-wh eol-percent rated-cycles capacity-column cycle-column "
    "cell-column time-column unit decimal date-order discharge-sign encoding sheet join capacity-from "
    "chemistry cells full-v low-v low-soc tail-a max-gap-s sample-step-s debug",
    "probe": "serial baud can bitrate can-ack stdin modbus power-supply current-topic voltage-topic soc-topic "
    "temperature-topic availability-topic capacity-topic cycle-topic register-map unit-id mqtt "
    "mqtt-password-file mqtt-ca-file protocol address dbc current-signal voltage-signal soc-signal "
    "temperature-signal capacity-signal cycle-signal signal invert-current current-scale capacity-from "
    "chemistry cells full-v low-v low-soc tail-a max-gap-s sample-step-s count duration-s json debug",
    "simulate": "protocol address dbc current-signal voltage-signal soc-signal temperature-signal capacity-signal "
    "cycle-signal signal register-map unit-id link rated-ah chemistry cells life-cycles seed "
    "sample-step-s real-time capacity-column cycle-column cell-column time-column unit decimal "
    "date-order discharge-sign encoding sheet join debug",
    "convert": "rated-ah rated-wh signals capacity-column cycle-column cell-column time-column unit decimal "
    "date-order discharge-sign encoding sheet join capacity-from chemistry cells full-v low-v low-soc "
    "tail-a max-gap-s sample-step-s debug",
    "train": "rated-ah eol-ah method seed o output signal all-signals capacity-column cycle-column cell-column "
    "time-column unit decimal date-order discharge-sign encoding sheet join capacity-from chemistry "
    "cells full-v low-v low-soc tail-a max-gap-s sample-step-s debug",
    "evaluate": "rated-ah eol-ah method folds jobs seed plot json signal all-signals capacity-column cycle-column "
    "cell-column time-column unit decimal date-order discharge-sign encoding sheet join capacity-from "
    "chemistry cells full-v low-v low-soc tail-a max-gap-s sample-step-s debug",
    "inspect": "json debug",
    "export-c": "o output no-check debug",
    "replicate": "data method protocol ablations plot seed debug",
}


@pytest.mark.parametrize("module", NAMES)
def test_public_names_import_from_where_they_did(module):
    for name in NAMES[module].split():
        assert resolve_name(f"{module}:{name}") is not None


@pytest.mark.parametrize("name", ARGUMENTS)
def test_released_calls_still_bind(name):
    positional, _, keywords = (part.split() for part in ARGUMENTS[name].partition("*"))
    signature = inspect.signature(resolve_name(name))
    assert list(signature.bind(*positional, **dict.fromkeys(keywords)).arguments)[: len(positional)] == positional


@pytest.mark.parametrize("command", FLAGS)
def test_released_flags_remain(command):
    parameters = cli.get_command(click.Context(cli), command).params
    assert set(FLAGS[command].split()) <= {flag.lstrip("-") for each in parameters for flag in each.opts}


def test_the_library_names_settings_and_never_flags():
    named = [
        f"{path.name}: {node.value}"
        for package in ("edge_rul", "export")
        for path in (ROOT / package).rglob("*.py")
        if path.name != "check.py"  # it runs the C's example, which has a flag of its own
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and re.search(r"(^|\s)--[a-z]{2}", node.value)
    ]
    assert named == []
