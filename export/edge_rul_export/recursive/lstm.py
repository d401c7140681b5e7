"""Trains a sliding-window LSTM for each component, and joins them into one ONNX graph of the whole forecast."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Self

import numpy as np
import onnx
import torch
from onnx.helper import make_node, make_tensor_value_info
from scipy.linalg import block_diag
from torch import nn

from edge_rul.algorithms.arrays import Array, Floats
from edge_rul.models.recursive.direct import Regressor, sequences
from edge_rul.models.recursive.encoding import Encoding
from edge_rul.models.recursive.forecaster import Predictor
from edge_rul.models.recursive.lstm import LstmPredictor, Rollout
from edge_rul_export.parity import lstm_weights, onnx_graph, require_match
from edge_rul_export.recursive.direct import FittedRegressor, Moments
from edge_rul_export.recursive.learning import PROBE_STEPS, Examples, Fitted, check_lags

_LEARNING_RATE = 0.02
_PATIENCE_EPOCHS = 25
_VALIDATION_RUN = 4
_VALIDATION_PERIOD = 5
_MOST_EXAMPLES = 320
# The direct forecast does not stop early, since its copies are alike. Weight decay and a falling rate restrain it.
_DIRECT_RATE, _DIRECT_DECAY, _DIRECT_BATCH = 0.04, 0.1, 256
_SQUARED_MISS = 0.1  # a larger miss counts by its size, so that the network learns a median


class WindowLstm(nn.Module):
    """Maps windows (batch, lags, features) to outputs (batch, outputs)."""

    def __init__(self, features: int, units: int, layers: int, dropout: float, outputs: int = 1) -> None:
        super().__init__()
        self.lstm = nn.LSTM(features, units, layers, batch_first=True, dropout=dropout * (layers > 1))
        self.dropout = nn.Dropout(dropout)
        self.head = nn.Linear(units, outputs)

    def forward(self, windows: torch.Tensor) -> torch.Tensor:
        outputs: torch.Tensor = self.head(self.dropout(self.lstm(windows)[0][:, -1]))
        return outputs


def torch_outputs(network: nn.Module, window: Floats, count: int, *, fed: Array | None = None) -> Floats:
    """A network's outputs when torch feeds them back into a window (lags, 1), or feeds it `fed` instead."""
    lstm = next(module for module in network.modules() if isinstance(module, nn.LSTM))
    rows = torch.tensor(window, dtype=next(network.parameters()).dtype)
    outputs = np.empty(count)
    with torch.inference_mode():
        for index in range(count):
            result = network(rows.unsqueeze(0 if lstm.batch_first else 1))
            outputs[index] = (result[0] if isinstance(result, tuple) else result).flatten()[-1].item()
            output = float((outputs if fed is None else fed)[index])
            rows = torch.cat([rows[1:], rows.new_tensor([[output]])])
    return outputs


@dataclass(frozen=True, eq=False)
class FittedLstms(Fitted):
    """The runtime's predictor, beside the torch networks that it was made from."""

    networks: Sequence[nn.Module] = field(default_factory=list)

    @classmethod
    def of(cls, networks: Sequence[nn.Module], encodings: list[Encoding]) -> Self:
        rollout = _joined_rollout(networks)
        return cls(LstmPredictor(encodings, rollout, _rollout_graph(rollout, encodings[0].lags)), networks=networks)

    def verify(self, exported: Predictor, components: Floats) -> None:
        assert isinstance(exported, LstmPredictor)
        shape = np.shape([encoding.windows(components[0]) for encoding in exported.encodings])
        for windows in np.random.default_rng(0).standard_normal((3, *shape)):
            outputs = exported.outputs(windows, PROBE_STEPS)
            # Both are fed the same past, or feedback would magnify mere rounding into a mismatch.
            runs = zip(self.networks, windows, outputs, strict=True)
            fitted = [torch_outputs(network, window, PROBE_STEPS, fed=fed) for network, window, fed in runs]
            # With the windows alongside, a network that has learnt to say nearly nothing is judged at their scale.
            require_match("LSTM", np.hstack([windows[..., 0], outputs]), np.hstack([windows[..., 0], fitted]))
        super().verify(exported, components)


@dataclass(frozen=True, kw_only=True)
class LstmLearner:
    """An LSTM that reads the newest `lags` steps. Adam trains it until a fifth of the examples stop improving."""

    lags: int = 6
    units: int = 16
    layers: int = 1
    dropout: float = 0.0
    epochs: int = 150

    def __post_init__(self) -> None:
        check_lags(self.lags)

    def fit(self, examples: Examples, *, trend: bool, seed: int) -> FittedLstms:
        encodings, examples = examples.encodings(self.lags, trend=trend), examples.thinned(_MOST_EXAMPLES)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            networks = [
                self._trained(encoding.windows(tails), encoding.targets(tails[:, -1], ys))
                for encoding, tails, ys in zip(encodings, examples.tails, examples.following, strict=True)
            ]
        return FittedLstms.of(networks, encodings)

    def fit_direct(self, moments: Moments, *, seed: int) -> FittedRegressor:
        inputs, wanted, certainty = (
            torch.tensor(each).float()
            for each in (sequences(moments.inputs).swapaxes(0, 1), moments.outputs, moments.certainty)
        )
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(seed)
            network = WindowLstm(inputs.shape[-1], self.units, self.layers, self.dropout, wanted.shape[1])
            network.head.bias.data = wanted.mean(dim=0)
            optimiser = torch.optim.AdamW(network.parameters(), weight_decay=_DIRECT_DECAY)
            for rate in np.linspace(_DIRECT_RATE, 0, self.epochs, endpoint=False).tolist():
                optimiser.param_groups[0]["lr"] = rate
                optimiser.zero_grad()
                batch = torch.multinomial(certainty, _DIRECT_BATCH, replacement=True)
                loss = nn.functional.smooth_l1_loss(network(inputs[batch]), wanted[batch], beta=_SQUARED_MISS)
                torch.autograd.backward(loss)
                optimiser.step()
        with torch.inference_mode():
            weights = [array for layer in range(self.layers) for array in lstm_weights(network.lstm, layer)]
            head, outputs = torch.vstack([network.head.bias, network.head.weight.T]), network.eval()(inputs)
        return FittedRegressor(Regressor("lstm", weights, head.numpy()), moments.inputs, outputs.numpy())

    def _trained(self, windows: Floats, targets: Floats) -> WindowLstm:
        inputs, wanted = torch.tensor(windows, dtype=torch.float32), torch.tensor(targets[:, None]).float()
        network = WindowLstm(inputs.shape[-1], self.units, self.layers, self.dropout)
        # It starts by predicting the mean, and stays there unless it learns something better.
        nn.init.zeros_(network.head.weight)
        nn.init.zeros_(network.head.bias)
        held = torch.arange(len(wanted)) // _VALIDATION_RUN % _VALIDATION_PERIOD == 1
        (learning, learning_targets), (held_out, held_out_targets) = ((inputs[i], wanted[i]) for i in (~held, held))
        optimiser = torch.optim.Adam(network.parameters(), _LEARNING_RATE)
        best_loss, best_epoch, best = np.inf, 0, deepcopy(network.state_dict())
        for epoch in range(self.epochs if held.any() else 0):
            with torch.no_grad():
                loss = nn.functional.mse_loss(network.eval()(held_out), held_out_targets).item()
            if loss < best_loss:
                best_loss, best_epoch = loss, epoch
                best = {name: weights.clone() for name, weights in network.state_dict().items()}
            elif epoch > best_epoch + _PATIENCE_EPOCHS:
                break
            optimiser.zero_grad()
            torch.autograd.backward(nn.functional.mse_loss(network.train()(learning), learning_targets))
            optimiser.step()
        network.load_state_dict(best)
        return network.eval()


def _joined_rollout(networks: Sequence[nn.Module]) -> Rollout:
    """Networks of one shape, each some LSTM layers and a linear head, as the diagonal blocks of one."""
    stacks, heads, shifts = [], [], []
    for network in networks:
        lstms = [module for module in network.modules() if isinstance(module, nn.LSTM)]
        stacks.append([lstm_weights(lstm, layer) for lstm in lstms for layer in range(lstm.num_layers)])
        (head,) = (module for module in network.modules() if isinstance(module, nn.Linear))
        heads.append(head.weight.detach().numpy().T)
        shifts.append(0.0 if head.bias is None else head.bias.item())
    layers = []
    for weights in zip(*stacks, strict=True):
        entering, recurrent, biases = zip(*weights, strict=True)
        bias = np.hstack([bias.reshape(4, -1) for bias in biases]).ravel().astype(np.float32)
        layers.append((_joined_gates(entering), _joined_gates(recurrent), bias))
    joined = block_diag(*heads), np.array(shifts), np.zeros(len(shifts))
    return Rollout(layers, *(array.astype(np.float32) for array in joined))


def _joined_gates(matrices: Sequence[Array]) -> Array:
    gates = zip(*(np.split(matrix, 4) for matrix in matrices), strict=True)
    return np.vstack([block_diag(*blocks) for blocks in gates]).astype(np.float32)


def _rollout_graph(rollout: Rollout, lags: int) -> bytes:
    """`Rollout.run` as a graph from `window` and `steps` to `rows`."""
    constants: dict[str, Array] = {"head": rollout.head, "shift": rollout.shift}
    constants |= {"one": np.array([1]), "lags": np.array([lags])}
    body = []
    for index, (entering, recurrent, bias) in enumerate(rollout.layers):
        weights = {f"W{index}": entering, f"R{index}": recurrent, f"B{index}": np.pad(bias, (0, len(bias)))}
        constants |= {name: array[None] for name, array in weights.items()}
        is_top = index == len(rollout.layers) - 1
        outputs = ["", "hidden"] if is_top else [f"output{index}"]
        body.append(make_node("LSTM", [f"input{index}", *weights], outputs, hidden_size=recurrent.shape[1]))
        if not is_top:
            body.append(make_node("Squeeze", [f"output{index}", "one"], [f"input{index + 1}"]))
    body += [
        make_node("MatMul", ["hidden", "head"], ["headed"]),
        make_node("Add", ["headed", "shift"], ["row"]),
        make_node("Slice", ["input0", "one", "lags"], ["younger"]),
        make_node("Concat", ["younger", "row"], ["next"], axis=0),
        make_node("Identity", ["going"], ["still_going"]),
    ]
    features, kinds = len(rollout.shift), onnx.TensorProto
    window, row = [lags, 1, features], [1, 1, features]
    taken = [("step", kinds.INT64, []), ("going", kinds.BOOL, []), ("input0", kinds.FLOAT, window)]
    given = [("still_going", kinds.BOOL, []), ("next", kinds.FLOAT, window), ("row", kinds.FLOAT, row)]
    inputs, results = ([make_tensor_value_info(*value) for value in values] for values in (taken, given))
    iteration = onnx.helper.make_graph(body, "step", inputs, results)
    nodes = [
        make_node("Cast", ["steps"], ["count"], to=kinds.INT64),
        make_node("Loop", ["count", "", "window"], ["final", "rows"], body=iteration),
    ]
    return onnx_graph(nodes, {"window": window, "steps": []}, {"rows": ["steps", *row]}, constants)
