"""The layer-by-layer EEGNet in ONNX Runtime."""

from typing import Any

import numpy as np

from main.errors import import_extra
from Offline_EEGNet.eegnet.network import (
    FIRST_POOL,
    MAPS,
    SECOND_POOL,
    TEMPORAL_FILTERS,
    TEMPORAL_TAPS,
    LayeredEEGNet,
)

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


def onnx_session(network: LayeredEEGNet, channels: int, samples: int) -> Any:
    """Fully optimised, on one thread. From "window" (1, 1, channels, samples) to logits, hidden."""
    runtime = import_extra("onnxruntime", "bench")
    options = runtime.SessionOptions()
    options.graph_optimization_level = runtime.GraphOptimizationLevel.ORT_ENABLE_ALL
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    model = _model(network, [1, 1, channels, samples]).SerializeToString()
    return runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])


def _model(network: LayeredEEGNet, shape: list[int]) -> Any:
    onnx = import_extra("onnx", "bench")
    helper, state = onnx.helper, network.state_dict()
    nodes, weights, previous = [], [], "window"
    for name, operator, parameters, attributes in _LAYERS:
        keys = [f"{name}.{parameter}" for parameter in parameters]
        for key in keys:
            array = state[key].numpy()
            array = np.expand_dims(array, 2) if array.ndim == 3 else array
            weights.append(onnx.numpy_helper.from_array(array, key))
        nodes.append(helper.make_node(operator, [previous, *keys], [name], **attributes))
        previous = name
    shapes = {"window": shape, "dense": [1, len(network.classes)], "hidden": [1, MAPS]}
    window, *outputs = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, size)
        for name, size in shapes.items()
    )
    graph = helper.make_graph(nodes, "eegnet", [window], outputs, weights)
    return helper.make_model(graph, opset_imports=[helper.make_opsetid("", 17)], ir_version=8)
