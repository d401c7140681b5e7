import re
import runpy
import sys

import numpy as np
import pytest
import torch
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.sarimax import SARIMAX
from torch import nn

from edge_rul import Estimator
from edge_rul.errors import ExportError, InputError
from edge_rul.history import History
from edge_rul_export import train
from edge_rul_export.recursive import Lssvr, pretrained
from tests.support import ROOT

CAPACITIES_AH = 2 - 0.004 * np.arange(40) + np.random.default_rng(0).normal(0, 0.002, 40)
CELL = History("cell", np.arange(1, 41), CAPACITIES_AH)


class Network(nn.Module):
    def __init__(self, *, outputs=1, after=lambda values: values, **options):
        super().__init__()
        self.lstm, self.after = nn.LSTM(1, 5, **options), after
        self.head = nn.Linear(5, outputs)

    def forward(self, window):
        return self.after(self.head(self.lstm(window)[0]))


def exported_forecast(recipe):
    estimator = Estimator(train([CELL], rated_ah=2, method=recipe).model())
    for reading in CELL:
        estimator.absorb(*reading)
    return estimator.forecast(30).capacity_ah


def rolled(predict, lags):
    scaled = list((CAPACITIES_AH - 1.5) / 0.4)
    for _ in range(30):
        scaled.append(predict(np.array(scaled[-lags:])))
    return 1.5 + 0.4 * np.array(scaled[40:])


@pytest.mark.parametrize(
    ("options", "lags", "backend"),
    [
        ({"batch_first": True}, 36, "onnx"),
        ({"bias": False}, 1, "onnx"),
        ({"num_layers": 2, "dropout": 0.5}, 2, "numpy"),
    ],
)
def test_an_lstm_forecasts_on_the_device_as_in_torch(options, lags, backend, monkeypatch):
    monkeypatch.setenv("EDGE_RUL_BACKEND", backend)
    torch.manual_seed(0)
    network = Network(**options)
    forecast = exported_forecast(pretrained(network, rated_ah=2, lags=lags, offset_ah=1.5, scale_ah=0.4))
    assert network.training
    expected = rolled(lambda window: network.eval()(torch.tensor(window[:, None]).float())[-1].item(), lags)
    np.testing.assert_allclose(forecast, expected, rtol=1e-5)


def test_an_lssvr_forecasts_on_the_device_as_it_did():
    runs = np.lib.stride_tricks.sliding_window_view((CAPACITIES_AH - 1.5) / 0.4, 4)
    model = Lssvr.fit(runs[:, :-1], runs[:, -1], width=2, penalty=100)
    forecast = exported_forecast(pretrained(model, rated_ah=2, offset_ah=1.5, scale_ah=0.4))
    np.testing.assert_allclose(forecast, rolled(lambda window: model.predict(window[None])[0], 3))


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("order", "trend"), [((1, 0, 1), "c"), ((1, 1, 1), "t"), ((0, 2, 1), "n")])
def test_an_arima_forecasts_on_the_device_as_in_statsmodels(order, trend):
    results = ARIMA(1000 * (CAPACITIES_AH - 1.9), order=order, trend=trend).fit()
    forecast = exported_forecast(pretrained(results, rated_ah=2, offset_ah=1.9, scale_ah=0.001))
    np.testing.assert_allclose(forecast, 1.9 + results.forecast(30) / 1000, rtol=1e-5)


def unfitted(model):
    return model.filter(model.start_params)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: nn.GRU(1, 4), "a GRU layer"),
        (lambda: Network(after=nn.ReLU()), "a ReLU layer"),
        (lambda: Network(bidirectional=True), "a bidirectional LSTM"),
        (lambda: Network(outputs=3), r"Linear outputs \[3\]"),
        (lambda: Network(after=torch.cos), "Network cannot be exported, as the device would not give its outputs"),
        (lambda: {"weights": []}, "a dict cannot"),
        (lambda: ARIMA(CAPACITIES_AH), r"ARIMA\(...\).fit\(\) returned"),
        (lambda: unfitted(SARIMAX(CAPACITIES_AH)), "a SARIMAX"),
        (lambda: unfitted(ARIMA(CAPACITIES_AH, seasonal_order=(1, 0, 0, 4))), "a seasonal ARIMA"),
        (lambda: unfitted(ARIMA(CAPACITIES_AH, exog=np.sin(np.arange(40)))), "exogenous"),
        (lambda: unfitted(ARIMA(CAPACITIES_AH, trend="ct")), "the trend 'ct'"),
    ],
)
def test_what_cannot_be_exported_is_named(make, words):
    with pytest.raises(ExportError, match=words):
        pretrained(make(), rated_ah=2, lags=4)


def test_an_lstm_needs_its_window_length():
    with pytest.raises(InputError, match="give lags"):
        pretrained(Network(), rated_ah=2)


def test_the_example_runs(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["own_models.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples" / "own_models.py"))
    left = [int(cycles) for cycles in re.findall(r"(\d+) cycles left", capsys.readouterr().out)]
    assert len(left) == len(list(tmp_path.glob("*.rul"))) == 4
    assert left == pytest.approx([35] * 4, abs=15)
