"""Running a lab's model, an estimator or an ONNX network, as a live classifier."""

import logging
import math
import warnings
from collections.abc import Callable, Iterator
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, import_extra
from modules.decoding.own.estimator import open_estimator
from modules.decoding.own.lab_code import EXTRA, blame
from modules.decoding.own.weights import OwnWeights
from modules.decoding.tangent import make_up_for_muting, probabilities
from modules.labels import CLASSES, LABELS

_MOST_LOG_ODDS = 14.0
"""An estimator may answer exactly 0, and calibration can only temper what is finite."""
_REST = len(CLASSES)

_STANDARD_DOMAINS = ("", "ai.onnx")
_ONLY_FATAL = 4


@cache
def noise(channels: int, samples: int) -> NDArray:
    """A window of unit variance. NumPy keeps this generator's numbers the same in every release."""
    return np.random.RandomState(0).standard_normal((channels, samples))


def unmuted(window: NDArray) -> tuple[NDArray[np.float64], bool]:
    """A (channels, samples) window as a lab's model gets it, and whether enough of it is left.

    A muted channel is zeros, which would make a covariance singular. It becomes noise of the
    usual power.
    """
    whole = np.empty(window.shape)
    informed = make_up_for_muting(np.ascontiguousarray(window, np.float32), whole)
    silent = ~whole.any(axis=1)
    whole[silent] = noise(*window.shape)[silent]
    return whole, informed


class OwnClassifier:
    """Runs `weights` on windows of `window_samples`, and answers as `Tangent` does.

    A window on which the model fails counts as one that was muted.
    """

    def __init__(self, weights: OwnWeights, window_samples: int) -> None:
        weights.check_window(window_samples)
        self._weights, self._shape = weights, (weights.channel_count, window_samples)
        self._directions = np.flatnonzero(weights.responds)
        against_all = weights.knows_rest and len(self._directions) > 1
        self._trained = np.append(weights.responds, against_all)
        self._model: Callable[[NDArray], NDArray] | None = self._open()
        self.resting, self.informed, self.failures = 0.0, True, 0

    def __getstate__(self) -> dict[str, Any]:
        """The node's process opens the model for itself, at its first `infer`."""
        return vars(self) | {"_model": None}

    def _open(self) -> Callable[[NDArray], NDArray]:
        stored = self._weights.model.tobytes()
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # Other versions are reported once, by name.
                if self._weights.facts.format == "onnx":
                    self._model = open_network(stored)
                else:
                    self._model = open_estimator(stored, self._weights.trust)
            self.answer(noise(*self._shape).copy())
        except InputError:
            raise
        except Exception as error:
            causes = " ".join([blame(error), *self._weights.changes_since_training()])
            raise InputError(f"Its model cannot be opened and run. {causes}") from error
        return self._model

    def answer(self, window: NDArray) -> NDArray:
        """The model's own logits for an `unmuted` window. Raises whatever the model does."""
        model = self._model or self._open()
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")  # Each would be printed in every tick.
            logits = np.asarray(model(window), float)
        if logits.shape != (count := len(self._weights.facts.labels),):
            raise ValueError(f"it gave the shape {logits.shape} for one window of {count} classes")
        if not np.isfinite(logits).all():
            raise ValueError("it gave NaN or infinity")
        return logits

    def infer(self, window: NDArray) -> tuple[NDArray[np.float32], NDArray[np.float32]]:
        """The output and the hidden state of one (channels, samples) window, as new arrays."""
        if window.shape != self._shape:
            raise ValueError(f"expected a window of {self._shape}, but was given {window.shape}")
        self._model = self._model or self._open()
        whole, self.informed = unmuted(window)
        logits, output = np.zeros(len(LABELS)), np.zeros(len(CLASSES), np.float32)
        if self.informed:
            try:
                logits = self._tempered(self.answer(whole))
            except Exception as error:
                self.informed = False
                self._report(error)
        self.resting = probabilities(logits, self._trained, output)
        return output, output.copy()

    def _tempered(self, answer: NDArray) -> NDArray:
        """(5,) as `probabilities` reads them. Untempered, they give the model's own."""
        scale, rest_scale, shift = self._weights.tempering.tolist()
        count, logits = len(self._directions), np.zeros(len(LABELS))
        moving = answer[:count]
        if count == 1:
            logits[self._directions] = scale * _bounded(moving[0] - answer[-1])
            return logits
        relative = _bounded(moving - moving.max())
        logits[self._directions] = scale * relative
        if self._trained[_REST]:
            odds = _bounded(answer[-1] - np.logaddexp.reduce(moving))
            lead = np.logaddexp.reduce(relative) - math.log(count) - relative.mean()
            logits[_REST] = rest_scale * (odds + lead) + shift
        return logits

    def _report(self, error: Exception) -> None:
        self.failures += 1
        if math.log10(self.failures).is_integer():
            logging.getLogger("synaptick.decoder").warning(
                "The decoder's model has failed on %d window(s), which count as muted. %s",
                self.failures,
                blame(error),
            )


def _bounded(log_odds: Any) -> Any:
    return np.clip(log_odds, -_MOST_LOG_ODDS, _MOST_LOG_ODDS)


def open_network(model: bytes) -> Callable[[NDArray], NDArray]:
    """What gives the logits (classes,) of a (channels, samples) window, on one thread."""
    _check(model)
    runtime = import_extra("onnxruntime", EXTRA)
    runtime.disable_telemetry_events()  # In case a program imported it before Synaptick.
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
        if isinstance(part, onnx.StringStringEntryProto) and part.key == "ort_config":
            raise InputError("Its network holds settings for ONNX Runtime, which is not allowed.")
        if isinstance(part, onnx.NodeProto):
            if part.domain not in _STANDARD_DOMAINS or not onnx.defs.has(part.op_type):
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
