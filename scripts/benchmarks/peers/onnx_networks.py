"""The layer-by-layer EEGNet and a copilot's policy in ONNX Runtime."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import import_extra
from modules.copilot.policy import Policy
from modules.decoding.eegnet import EEGNetWeights
from Offline_EEGNet.methods.eegnet_network import (
    FIRST_POOL,
    MAPS,
    MAPS_PER_FILTER,
    SECOND_POOL,
    TEMPORAL_FILTERS,
    TEMPORAL_TAPS,
)

_Step = tuple[str, list[str], list[str], dict[str, Any]]
"""An operator, its inputs, its outputs and its attributes."""
_Shapes = Mapping[str, list[int]]

_NORM_EPSILON = 1e-5
_NORM = ("weight", "bias", "running_mean", "running_var")
_POOLS = [{"kernel_shape": [1, n], "strides": [1, n]} for n in (FIRST_POOL, SECOND_POOL)]
# Each layer's name, operator, parameters and attributes. Maps stay two-dimensional throughout,
# which lets ONNX Runtime fold every batch norm and use its blocked convolutions.
_LAYERS: list[tuple[str, str, tuple[str, ...], dict[str, Any]]] = [
    ("temporal", "Conv", ("weight",), {"pads": [0, TEMPORAL_TAPS // 2] * 2}),
    ("temporal_norm", "BatchNormalization", _NORM, {}),
    ("spatial", "Conv", ("weight",), {"group": TEMPORAL_FILTERS}),
    ("spatial_norm", "BatchNormalization", _NORM, {}),
    ("first_elu", "Elu", (), {}),
    ("first_pool", "AveragePool", (), _POOLS[0]),
    ("depthwise", "Conv", ("weight",), {"group": MAPS}),
    ("pointwise", "Conv", ("weight",), {}),
    ("separable_norm", "BatchNormalization", _NORM, {}),
    ("second_elu", "Elu", (), {}),
    ("second_pool", "AveragePool", (), _POOLS[1]),
    ("hidden", "Flatten", (), {}),
    ("dense", "Gemm", ("weight", "bias"), {"transB": 1}),
]


def eegnet_session(state: Mapping[str, NDArray], channels: int, samples: int) -> Any:
    """From "window" (1, 1, channels, samples) to logits and hidden state.

    `state` is that of a `LayeredEEGNet`. A layer whose parameters it lacks is left out.
    """
    arrays: dict[str, NDArray] = {}
    steps, previous = [], "window"
    for name, operator, parameters, attributes in _LAYERS:
        keys = [f"{name}.{parameter}" for parameter in parameters]
        if all(key in state for key in keys):
            arrays |= {k: state[k][:, :, None] if state[k].ndim == 3 else state[k] for k in keys}
            steps.append((operator, [previous, *keys], [name], attributes))
            previous = name
    outputs = {"dense": [1, len(state["dense.bias"])], "hidden": [1, MAPS]}
    return _session(steps, arrays, {"window": [1, 1, channels, samples]}, outputs)


def layered_state(weights: EEGNetWeights) -> dict[str, NDArray]:
    """A trained network for `eegnet_session`. Its first batch norm stays folded in."""
    state = {
        "temporal.weight": weights.temporal[::MAPS_PER_FILTER, None],
        "spatial.weight": weights.spatial[:, None, :, None],
        "depthwise.weight": weights.depthwise[:, None],
        "pointwise.weight": weights.pointwise[:, :, None],
        "dense.weight": weights.dense,
        "dense.bias": weights.dense_bias,
    }
    for norm, bias in (("spatial_norm", weights.bias1), ("separable_norm", weights.bias2)):
        ones = np.ones_like(bias)
        arrays = (ones, bias, 0 * ones, ones - _NORM_EPSILON)
        state |= {f"{norm}.{key}": array for key, array in zip(_NORM, arrays, strict=True)}
    return state


class OnnxPolicy:
    """A policy like the bundled ones: an LSTM and two layers."""

    def __init__(self, policy: Policy) -> None:
        assert policy.lstm is not None
        units, spec = len(policy.lstm.bias) // 4, policy.spec
        # ONNX orders the gates input, output, forget, cell.
        order = np.arange(4 * units).reshape(4, -1)[[0, 3, 1, 2]].ravel()
        w, r, b = (array[order][None] for array in policy.lstm)
        (w1, b1), (w2, b2) = policy.layers
        arrays = {"w": w, "r": r, "b": np.hstack([b, 0 * b])}
        arrays |= {"w1": w1, "b1": b1, "w2": w2, "b2": b2}
        memory = ["", "new_h", "new_c"]
        steps: list[_Step] = [
            ("LSTM", ["seen", "w", "r", "b", "", "h", "c"], memory, {"hidden_size": units}),
            ("Flatten", ["new_h"], ["flat"], {}),
            ("Gemm", ["flat", "w1", "b1"], ["sums"], {"transB": 1}),
            ("Tanh", ["sums"], ["layer"], {}),
            ("Gemm", ["layer", "w2", "b2"], ["action"], {"transB": 1}),
        ]
        shape = [1, 1, units]
        inputs = {"seen": [1, 1, spec.observation_size], "h": shape, "c": shape}
        outputs = {"action": [1, spec.action_size], "new_h": shape, "new_c": shape}
        self._session = _session(steps, arrays, inputs, outputs)
        self._feed = {name: np.zeros(size, np.float32) for name, size in inputs.items()}

    def act(self, observation: NDArray) -> NDArray:
        """The action for one observation, not yet clipped."""
        feed = self._feed
        feed["seen"][:] = observation
        action, feed["h"], feed["c"] = self._session.run(None, feed)
        return action[0]


def _session(
    steps: list[_Step], arrays: Mapping[str, NDArray], inputs: _Shapes, outputs: _Shapes
) -> Any:
    """Fully optimised, on one thread."""
    onnx, runtime = import_extra("onnx", "bench"), import_extra("onnxruntime", "bench")
    helper = onnx.helper
    nodes = [helper.make_node(*step, **attributes) for *step, attributes in steps]
    weights = [onnx.numpy_helper.from_array(a.astype("f4"), key) for key, a in arrays.items()]
    ends = (
        [helper.make_tensor_value_info(key, onnx.TensorProto.FLOAT, n) for key, n in end.items()]
        for end in (inputs, outputs)
    )
    graph = helper.make_graph(nodes, "peer", *ends, weights)
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
    options = runtime.SessionOptions()
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_ENABLE_ALL
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    return runtime.InferenceSession(
        model.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )
