"""Joins torch LSTMs into one network, and writes its whole recursive forecast as one ONNX graph."""

from collections.abc import Sequence

import numpy as np
import onnx
from onnx.helper import make_node, make_tensor_value_info
from scipy.linalg import block_diag
from torch import nn

from edge_rul.algorithms.arrays import Array
from edge_rul.models.recursive.lstm import Rollout
from edge_rul_export.parity import lstm_weights, onnx_graph


def joined_rollout(networks: Sequence[nn.Module]) -> Rollout:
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


def rollout_graph(rollout: Rollout, lags: int) -> bytes:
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
