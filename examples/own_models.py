"""Export models that you trained yourself, and a hybrid of your own making. The cell is simulated.

Run it as: python examples/own_models.py OUTPUT_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from statsmodels.tsa.arima.model import ARIMA

from edge_rul import Estimator, load
from edge_rul.simulation import simulated_cell
from edge_rul_export import export, train
from edge_rul_export.recursive import Emd, Lssvr, LssvrLearner, LstmLearner, Recipe, pretrained

RATED_AH, LAGS, SCALE_AH = 2.0, 6, 0.005

cell = simulated_cell(rated_ah=RATED_AH, life_cycles=100, seed=4)
# Predicting changes, not capacities, keeps a forecast falling below the range that was trained on.
runs = sliding_window_view(np.diff(cell.capacities_ah) / SCALE_AH, LAGS + 1)
windows, targets = runs[:, :-1], runs[:, -1]


class Network(torch.nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.lstm = torch.nn.LSTM(1, 8, batch_first=True)
        self.head = torch.nn.Linear(8, 1)

    def forward(self, window: torch.Tensor) -> torch.Tensor:
        return torch.squeeze(self.head(self.lstm(window)[0][:, -1]), -1)


torch.manual_seed(0)
network = Network()
optimiser = torch.optim.Adam(network.parameters(), 0.02)
inputs, wanted = torch.tensor(windows[..., None]).float(), torch.tensor(targets).float()
for _ in range(60):
    optimiser.zero_grad()
    (network(inputs) - wanted).square().mean().backward()
    optimiser.step()

lssvr = Lssvr.fit(windows, targets, width=5.0, penalty=1.0)
arima = ARIMA(cell.capacities_ah, order=(1, 1, 0), trend="t").fit()

recipes = [
    pretrained(network, name="my-lstm", rated_ah=RATED_AH, lags=LAGS, differenced=True, scale_ah=SCALE_AH),
    pretrained(lssvr, name="my-lssvr", rated_ah=RATED_AH, differenced=True, scale_ah=SCALE_AH),
    pretrained(arima, name="my-arima", rated_ah=RATED_AH),
    Recipe("emd-lssvr-lstm", decomposition=Emd(modes=2), trend=LssvrLearner(), modes=LstmLearner()),
]

folder = Path(sys.argv[1] if len(sys.argv) > 1 else ".")
folder.mkdir(parents=True, exist_ok=True)
sibling = simulated_cell(rated_ah=RATED_AH, life_cycles=105, seed=2)
for recipe in recipes:
    path = folder / f"{recipe.name}.rul"
    export(train([cell], rated_ah=RATED_AH, method=recipe), path)

    estimator = Estimator(load(path))
    for reading in list(sibling)[:70]:
        estimator.absorb(*reading)
    print(f"{path.name}: {estimator.estimate().rul_cycles} cycles left at cycle 70; truly 35")
