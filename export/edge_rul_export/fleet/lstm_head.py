"""Trains the ensemble of LSTM heads in torch, and writes it as one ONNX graph."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import torch
from onnx import NodeProto
from onnx.helper import make_node
from torch.nn.functional import silu, smooth_l1_loss

from edge_rul.algorithms.arrays import Array, Floats, Parts
from edge_rul.models.contract import Hybrid
from edge_rul.models.fleet.lstm_head import GRAPH_SEQUENCE
from edge_rul.models.fleet.statistics import Inputs
from edge_rul.models.fleet.tracker import FleetHybrid
from edge_rul_export.fleet.examples import SIMULATED, Emphasis, Examples
from edge_rul_export.parity import lstm_weights, onnx_graph, require_match

_NETWORKS = 4
_PROBES = 64
_LEANING_ERRORS = (-2.5, 0.8)  # the lean stops growing beyond these, so that no row is ignored or dominates


class Schedule(NamedTuple):
    """How long the networks train, and how large their LSTM and dense layers are."""

    steps: int
    batch_rows: int = 96
    units: int = 16
    width: int = 32
    learning_rate: float = 0.02


class Heads(torch.nn.Module):
    """Independent networks, stacked on a leading axis. `edge_rul.models.fleet.lstm_head` is their NumPy twin."""

    def __init__(self, count: int, inputs: Inputs, units: int, width: int) -> None:
        super().__init__()
        bin_size, summary_size, level_size = (array.shape[-1] for array in inputs)
        self.lstms = [torch.nn.LSTM(bin_size, units, batch_first=True) for _ in range(count)]
        self._registered = torch.nn.ModuleList(self.lstms)
        drawn = {
            "history": (units, width),
            "summary": (summary_size, width),
            "levels": (level_size, width),
            "second": (width, width),
            "output": (width, 3),
        }
        zeroed = {
            "first_bias": (1, width),
            "second_bias": (1, width),
            "output_bias": (1, 3),
            "shortcut": (level_size, 3),
        }
        self.dense = torch.nn.ParameterDict(
            {name: (torch.rand(count, *shape) - 0.5) / shape[0] ** 0.5 for name, shape in drawn.items()}
            | {name: torch.zeros(count, *shape) for name, shape in zeroed.items()}
        )

    def forward(
        self, sequence: torch.Tensor, summary: torch.Tensor, levels: torch.Tensor, networks: slice = slice(None)
    ) -> torch.Tensor:
        """Each network reads its own rows, from (networks, rows, ...) to (networks, rows, levels, 3)."""
        dense = {name: weights[networks] for name, weights in self.dense.items()}
        history = torch.stack([lstm(rows)[1][0][0] for lstm, rows in zip(self.lstms[networks], sequence, strict=True)])
        context = history @ dense["history"] + summary @ dense["summary"] + dense["first_bias"]
        flat_levels = levels.flatten(1, 2)
        first = silu(context.repeat_interleave(levels.shape[2], dim=1) + flat_levels @ dense["levels"])
        second = first + silu(first @ dense["second"] + dense["second_bias"])
        predictions: torch.Tensor = second @ dense["output"] + dense["output_bias"] + flat_levels @ dense["shortcut"]
        return predictions.reshape(*levels.shape[:3], 3)

    def predict(self, inputs: Inputs) -> Floats:
        """Every network's predictions from the same inputs, as (networks, rows, levels, 3)."""
        with torch.no_grad():
            tensors = (_tensor(array).expand(len(self.lstms), *array.shape) for array in inputs)
            return np.asarray(self(*tensors).numpy(), dtype=float)

    def predict_held_out(self, inputs: Inputs, groups: Array) -> Floats:
        """For each row's first level, the prediction of the network that has not seen the row's group, as (rows, 3)."""
        return np.asarray(self.predict(inputs)[groups % _NETWORKS, np.arange(len(groups)), 0])

    def verify(self, exported: Hybrid, probes: Inputs) -> None:
        assert isinstance(exported, FleetHybrid)
        rows = [[array[row : row + 1] for array in probes] for row in range(len(probes.summary))]
        require_match("LSTM head", [exported.lstm_heads.run(*row) for row in rows], self.predict(probes).mean(axis=0))

    def store(self, parts: Parts, inputs: Inputs) -> None:
        input_weights, recurrent, bias = map(np.stack, zip(*map(lstm_weights, self.lstms), strict=True))
        dense = {name: weights.detach().numpy() for name, weights in self.dense.items()}
        weights = {"input": input_weights, "recurrent": recurrent, **dense}
        parts.arrays |= {f"lstm.{name}": array.astype(np.float16) for name, array in weights.items()}
        parts.arrays["lstm.bias"] = bias
        parts.graphs["lstm"] = _graph(input_weights, recurrent, bias, dense, inputs)


def probes_of(inputs: Inputs) -> Inputs:
    """A few rows on which to check an export."""
    return Inputs(*(array[:: len(array) // _PROBES].copy() for array in inputs))


def fit_heads(
    examples: Examples,
    inputs: Inputs,
    schedule: Schedule,
    emphasis: Emphasis,
    *,
    seed: int,
    done: Callable[[float], None],
) -> Heads:
    """Train the networks, each without a quarter of the groups."""
    random, steps = np.random.default_rng(seed), schedule.steps
    rows = _rows_of_each_network(examples.group)
    with torch.random.fork_rng():
        torch.manual_seed(seed)
        heads = Heads(len(rows), inputs, schedule.units, schedule.width)
    targets = examples.log_ratios, examples.loss_weights * emphasis.weights, emphasis.lean, examples.weights
    columns = [_tensor(array) for array in (*inputs, *targets)]
    optimiser = torch.optim.AdamW(heads.parameters(), betas=(0.9, 0.99), weight_decay=0.05, fused=True)
    batches = torch.from_numpy(np.stack([random.choice(own, (steps, schedule.batch_rows)) for own in rows], axis=1))
    halves = slice(len(rows) // 2), slice(len(rows) // 2, None)

    def add_gradients(networks: slice, batch: torch.Tensor) -> None:
        sequence, summary, levels, *wanted = (column[batch[networks]] for column in columns)
        torch.autograd.backward(_loss(heads(sequence, summary, levels, networks), *wanted) / len(halves))

    # The networks share no weight, so the order in which the threads finish cannot change the result.
    with ThreadPoolExecutor(len(halves), initializer=torch.set_num_threads, initargs=(1,)) as threads:
        for step, batch in enumerate(batches):
            optimiser.param_groups[0]["lr"] = schedule.learning_rate * min((step + 1) / 20, 1 - step / steps)
            optimiser.zero_grad()
            list(threads.map(add_gradients, halves, [batch] * len(halves)))
            optimiser.step()
            done(step / steps)
    with torch.no_grad():
        for parameter in heads.parameters():  # the bundle stores half precision, and must match this model exactly
            parameter.copy_(parameter.half())
    return heads


def _rows_of_each_network(groups: Array) -> list[Array]:
    """Every network learns from the simulated rows, and from the only group if there is just one."""
    is_shared = (groups == SIMULATED) | (groups.max() == 0)
    return [np.flatnonzero(is_shared | (groups % _NETWORKS != network)) for network in range(_NETWORKS)]


def _loss(
    predictions: torch.Tensor,
    log_ratios: torch.Tensor,
    loss_weights: torch.Tensor,
    lean: torch.Tensor,
    weights: torch.Tensor,
) -> torch.Tensor:
    error = predictions[..., 0] - log_ratios
    leaning = torch.exp(lean * error.detach().clamp(*_LEANING_ERRORS))
    middle = loss_weights * leaning * smooth_l1_loss(predictions[..., 0], log_ratios, beta=0.03, reduction="none")
    outside = torch.stack([error, -error], dim=-1).detach() - predictions[..., 1:]
    spans = weights[..., None] * torch.maximum(0.95 * outside, -0.05 * outside)
    return middle.mean() + spans.mean()


def _tensor(array: Floats) -> torch.Tensor:
    return torch.from_numpy(array.astype(np.float32))


def _graph(input_weights: Array, recurrent: Array, bias: Array, dense: dict[str, Array], inputs: Inputs) -> bytes:
    constants = {f"{name}_weights": array for name, array in dense.items()}
    nodes: list[NodeProto] = []
    units = recurrent.shape[-1]

    def node(operator: str, *sources: str, **attributes: Any) -> str:
        nodes.append(make_node(operator, sources, [name := f"value{len(nodes)}"], **attributes))
        return name

    def product(source: str, name: str) -> str:
        return node("MatMul", source, f"{name}_weights")

    def activated(source: str) -> str:
        return node("Mul", source, node("Sigmoid", source))

    for head in range(len(bias)):
        own = {"input": input_weights[head], "recurrent": recurrent[head], "bias": np.pad(bias[head], (0, 4 * units))}
        constants |= {f"{name}{head}": array[None] for name, array in own.items()}
        sources = [GRAPH_SEQUENCE, *(f"{name}{head}" for name in own)]
        nodes.append(make_node("LSTM", sources, ["", f"history{head}"], hidden_size=units))
    history = node("Concat", *(f"history{head}" for head in range(len(bias))), axis=0)
    context = product(history, "history"), product("summary", "summary"), "first_bias_weights"
    first = activated(node("Sum", *context, product("levels", "levels")))
    second = node("Add", first, activated(node("Add", product(first, "second"), "second_bias_weights")))
    each = node("Sum", product(second, "output"), "output_bias_weights", product("levels", "shortcut"))
    nodes.append(make_node("ReduceMean", [each], ["answers"], axes=[0], keepdims=0))
    shapes: dict[str, list[int | str]] = {
        GRAPH_SEQUENCE: [inputs.sequence.shape[1], 1, inputs.sequence.shape[2]],
        "summary": [1, inputs.summary.shape[1]],
        "levels": ["levels", inputs.levels.shape[2]],
    }
    return onnx_graph(nodes, shapes, {"answers": ["levels", 3]}, constants)
