"""Runs LSTM networks: through onnxruntime where it is installed, and otherwise in NumPy."""

import os
from collections.abc import Callable
from typing import Any

import numpy as np

from edge_rul.algorithms.arrays import Array
from edge_rul.errors import BundleError

Session = Callable[[dict[str, Array]], list[Array]]


def open_session(graph: bytes) -> Session | None:
    """Open an ONNX graph on one thread. None means that the caller is to compute it in NumPy."""
    if os.environ.get("EDGE_RUL_BACKEND") == "numpy":
        return None
    # onnxruntime's Linux wheels send telemetry unless this is set before their first import.
    os.environ.setdefault("ORT_DISABLE_TELEMETRY", "1")
    try:
        import onnxruntime
    except ImportError:
        return None
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.enable_cpu_mem_arena = False
    options.log_severity_level = 4
    try:
        session = onnxruntime.InferenceSession(graph, options, providers=["CPUExecutionProvider"])
    except Exception as error:  # onnxruntime's errors share no narrower base
        reason = " ".join(str(error).split())
        raise BundleError(f"onnxruntime cannot open the model's graph ({reason}); export the model again") from error
    return _OnnxSession(graph, session)


class _OnnxSession:
    """Pickles as its graph, which onnxruntime's own session does not."""

    def __init__(self, graph: bytes, session: Any) -> None:
        self._graph, self._session = graph, session
        self._names = [output.name for output in session.get_outputs()]

    def __call__(self, inputs: dict[str, Array]) -> list[Array]:
        return self._session.run(self._names, inputs)  # type: ignore[no-any-return]

    def __reduce__(self) -> tuple[Any, ...]:
        return open_session, (self._graph,)


def lstm_layer(inputs: Array, input_weights: Array, recurrent_weights: Array, bias: Array) -> Array:
    """Run one LSTM layer from a zero state, as ONNX's LSTM operator does.

    `inputs` is (steps, ..., batch, features) and the result (steps, ..., batch, units). The weights are
    (..., 4 units, features), (..., 4 units, units) and (..., 4 units), in ONNX's gate order: input, output, forget,
    cell. Leading axes hold independent networks.
    """
    units = recurrent_weights.shape[-1]
    driven = inputs @ input_weights.swapaxes(-1, -2) + bias[..., None, :]
    recurrent = recurrent_weights.swapaxes(-1, -2)
    outputs = np.empty((*driven.shape[:-1], units), driven.dtype)
    hidden = cell = np.zeros_like(outputs[0])
    for step, drive in enumerate(driven):
        gates = drive + hidden @ recurrent
        opened = 0.5 + 0.5 * np.tanh(0.5 * gates[..., : 3 * units])  # a sigmoid that cannot overflow
        cell = opened[..., 2 * units :] * cell + opened[..., :units] * np.tanh(gates[..., 3 * units :])
        outputs[step] = hidden = opened[..., units : 2 * units] * np.tanh(cell)
    return outputs
