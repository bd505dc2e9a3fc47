"""Running a network that is stored as ONNX."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from modules.decoding.own.lab_code import EXTRA

_STANDARD_DOMAINS = ("", "ai.onnx")
_ONLY_FATAL = 4


def open_network(model: bytes) -> Callable[[NDArray], NDArray]:
    """What gives the logits (classes,) of a (channels, samples) window, on one thread."""
    _check(model)
    runtime = import_extra("onnxruntime", EXTRA)
    options = runtime.SessionOptions()
    options.intra_op_num_threads = options.inter_op_num_threads = 1
    options.log_severity_level = _ONLY_FATAL
    options.add_session_config_entry("session.load_model_format", "ONNX")
    session = runtime.InferenceSession(model, options, providers=["CPUExecutionProvider"])
    name = session.get_inputs()[0].name
    return lambda window: session.run(None, {name: window[None].astype(np.float32)})[0][0]


def _check(model: bytes) -> None:
    onnx = import_extra("onnx", EXTRA)
    for part in _parts(onnx.load_model_from_string(model)):
        if isinstance(part, onnx.TensorProto) and (part.external_data or part.data_location):
            raise InputError("Its network would read other files, which is not allowed.")
        if isinstance(part, onnx.NodeProto):
            if part.domain not in _STANDARD_DOMAINS:
                raise InputError(
                    f"Its network has the custom operator {part.domain}.{part.op_type}, and only "
                    "those of standard ONNX are allowed."
                )
            if part.op_type == "Loop":
                raise InputError("Its network has a Loop, which might never end.")


def _parts(message: Any) -> Iterator[Any]:
    """`message` and every message within it, so that none hides in a subgraph or an attribute."""
    yield message
    for field, value in message.ListFields():
        if field.message_type is not None:
            for inner in [value] if hasattr(value, "ListFields") else value:
                yield from _parts(inner)
