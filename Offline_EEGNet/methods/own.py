"""Fitting whatever a lab's function returns, and storing it without a pickle."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy.special import softmax

from main.support.errors import InputError
from main.support.npz import MAX_UNPACKED_BYTES
from modules.decoding.methods import Monitor, Report
from modules.decoding.own.estimator import dump_estimator, foreign_names, how_to_trust, logits_of
from modules.decoding.own.in_memory import InMemoryMaker, labs_files
from modules.decoding.own.lab_code import IN_FILE, blame, source_digest
from modules.decoding.own.maker import Maker, method_file
from modules.decoding.own.runner import OwnClassifier, unmuted
from modules.decoding.own.weights import About, OwnWeights, installed_version
from modules.labels import LABELS
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.windows import RATE_HZ, Windows

_LIBRARIES = {
    "skops": ("numpy", "scipy", "scikit-learn", "skops"),
    "onnx": ("torch", "onnxruntime"),
}
_ANSWERS = ("predict_proba", "decision_function", "predict")
_NEEDS_FEATURES = (
    "That step takes a row of features, but gets (windows, channels, samples). Put steps before "
    "it that make features, as in make_pipeline(Covariances(), TangentSpace(), classifier) with "
    "pyRiemann."
)
_MOST_BYTES = MAX_UNPACKED_BYTES - (4 << 20)
_CHECKED_WINDOWS, _TOLERANCE = 16, 1e-3


def fit_own(
    windows: Windows, options: TrainingOptions, report: Report, monitor: Monitor | None
) -> OwnWeights:
    """Fit a lab's estimator or network. It sees the labels as 0, 1 and so on, with rest last."""
    maker = options.maker()
    classes = len(np.unique(windows.labels))
    sizes = {"channels": windows.channels, "samples": windows.length, "classes": classes}
    make = partial(maker.make, **sizes, rate_hz=RATE_HZ, seed=options.seed)
    model = make()
    if hasattr(model, "fit") and any(hasattr(model, name) for name in _ANSWERS):
        return _fit_estimator(model, maker, windows, options)
    if "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module):
        return _fit_network(make, maker, windows, options, report, monitor)
    raise InputError(
        f"{maker.name} ({maker.place}) returned {type(model).__name__}. It must return a torch "
        f"module, or a scikit-learn classifier: one with fit, and {' or '.join(_ANSWERS)}."
    )


def trust_warnings(weights: OwnWeights) -> Iterator[str]:
    """Warn now if a session will ask the user to trust the decoder's code."""
    if weights.facts.format == "skops" and (names := foreign_names(weights.model.tobytes())):
        yield (
            "This decoder holds classes or functions that could run code, so whoever runs or "
            f"evaluates it must allow them with: {how_to_trust(names)}"
        )


def needed_trust(weights: object) -> dict[str, list[str]]:
    """Give the settings `trust` and `trust_types` that weights which were just fitted need."""
    if not isinstance(weights, OwnWeights):
        return {}
    files = [str(file) for file in weights.trust.files if weights.facts.source]
    types = [name for name in weights.trust.types if not name.startswith(IN_FILE)]
    return {name: items for name, items in (("trust", files), ("trust_types", types)) if items}


def _fit_estimator(
    estimator: Any, maker: Maker, windows: Windows, options: TrainingOptions
) -> OwnWeights:
    windows, file = windows.thinned(), method_file(options.method)
    inputs = _as_given(windows, slice(None))
    with maker.blamed(f"could not be fitted to windows of the shape {inputs.shape}"):
        given = estimator.get_params() if hasattr(estimator, "get_params") else {}
        seeds = [k for k, v in given.items() if k.split("__")[-1] == "random_state" and v is None]
        if seeds:
            estimator.set_params(**dict.fromkeys(seeds, options.seed))
        try:
            estimator.fit(inputs, np.unique(windows.labels, return_inverse=True)[1])
        except ValueError as error:
            # scikit-learn has no error of its own for this.
            if "Found array with dim 3" in str(error):
                raise InputError(f"{blame(error)} {_NEEDS_FEATURES}") from error
            raise
    with maker.blamed("cannot be stored"):
        files = {maker.holder.__name__: file} if file else {}
        if isinstance(maker, InMemoryMaker):
            files = labs_files(foreign_names(dump_estimator(estimator, {})))
        archive = dump_estimator(estimator, {name: path.name for name, path in files.items()})
        names = foreign_names(archive)
        if nameless := [name for _, name in names if not name.isidentifier()]:
            raise InputError(f"It holds a {nameless[0]}. Use a def at the top level of the file.")
        needs_file = any(module.startswith(IN_FILE) for module, _ in names)
        source = source_digest(min(files.values())) if needs_file else ""
        # The user named the function that made all of this.
        weights = _weights(archive, "skops", windows, source).trusting(
            [*files.values()], [f"{module}.{name}" for module, name in names]
        )
    _check(weights, partial(logits_of, estimator), maker, windows)
    return weights


def _fit_network(
    make: Callable[[], Any],
    maker: Maker,
    windows: Windows,
    options: TrainingOptions,
    report: Report,
    monitor: Monitor | None,
) -> OwnWeights:
    from Offline_EEGNet.methods import own_network

    def stored(model: Any) -> OwnWeights:
        with maker.blamed("cannot be exported to ONNX"):
            return _weights(own_network.export(model, windows), "onnx", windows)

    def watch(step: int, loss: float, model: Any) -> None:
        if monitor:
            monitor(step, loss, stored(model))

    def check(model: Any) -> OwnWeights:
        _check(weights := stored(model), partial(own_network.logits_of, model), maker, windows)
        return weights

    take = partial(_as_given, windows)
    return check(own_network.train(make, maker, windows, take, options, report, watch, check))


def _as_given(windows: Windows, indices: NDArray | slice) -> NDArray:
    return np.array([unmuted(window)[0] for window in windows.take(indices)])


def _weights(
    model: bytes, kind: Literal["skops", "onnx"], windows: Windows, source: str = ""
) -> OwnWeights:
    if len(model) > _MOST_BYTES:
        raise InputError(f"It takes {len(model) >> 20} MB, and the limit is {_MOST_BYTES >> 20}.")
    libraries = [*_LIBRARIES[kind], *(["pyriemann"] if b'"pyriemann.' in model else [])]
    labels = tuple(LABELS[label] for label in np.unique(windows.labels))
    versions = {name: installed_version(name) for name in libraries}
    return OwnWeights.of(
        model, About(kind, windows.channels, windows.length, labels, versions, source)
    )


def _check(
    weights: OwnWeights, original: Callable[[NDArray], NDArray], maker: Maker, windows: Windows
) -> None:
    """Check that the stored model answers each window as the fitted model does."""
    inputs = _as_given(windows, np.linspace(0, len(windows) - 1, _CHECKED_WINDOWS).astype(int))
    with maker.blamed("cannot decode a window"):
        expected = softmax(original(inputs.copy()), axis=1)
    with maker.blamed("does not work once it is stored"):
        stored = OwnClassifier(weights, windows.length)
        first, again = ([stored.answer(item.copy()) for item in inputs] for _ in range(2))
        if not np.array_equal(first, again):
            raise InputError("It answers one window in two ways, so no session would replay.")
        if not (gap := np.abs(softmax(first, axis=1) - expected).max()) <= _TOLERANCE:
            raise InputError(
                f"Its probabilities differ by {gap:.2g} from those before storing. Its answer "
                "must not depend on the other windows of a batch, nor a network's path on the data."
            )
