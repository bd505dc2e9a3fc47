"""A trained decoder, and the folder that it is stored in.

decoder.json   format version, channels, rate, classes, filter, normaliser, facts of training
weights.npz    the classifier's weights, and the filters that the decoder applies itself
kf.npz         the Kalman filter's statistics
"""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.errors import InputError, SynaptickError
from main.format_version import VERSION_KEY, check_version
from main.storage.atomic import replacing
from main.text import read_text
from modules.channels import channel_key
from modules.decoding.kalman_state import DECODER_KEY, owned_by
from modules.decoding.methods import Weights, find_method
from modules.decoding.prefilter import PREFIX, Prefilter
from modules.decoding.welford import ChannelStatistics
from modules.filtering.iir import FilterSettings
from modules.labels import CLASSES
from modules.npz import read_npz, write_npz

FORMAT = "synaptick-decoder"
FORMAT_VERSION = 1
DESCRIPTION_FILE, WEIGHTS_FILE, KALMAN_FILE = FILES = ("decoder.json", "weights.npz", "kf.npz")

MAX_DESCRIPTION_BYTES = 8 << 20
MAX_RATE_HZ = 100_000

HOW_TO_TRAIN = "Train one with: synaptick train CONFIG"


@dataclass(frozen=True, eq=False, kw_only=True)
class DecoderBundle:
    """Everything needed to turn raw EEG into cursor movement as it was done in training."""

    channels: tuple[str, ...]
    rate_hz: float
    window_samples: int
    classes: tuple[str, ...]
    """Those of `labels.CLASSES` that were trained. The logits of the others are zero."""
    filter: FilterSettings
    statistics: ChannelStatistics
    weights: Weights
    kalman: dict[str, NDArray]
    training: dict[str, Any] = field(default_factory=dict)
    """JSON facts, such as `accuracy`, and `stand_in`: whether no real participant was recorded."""
    method: str = "eegnet"
    prefilter: Prefilter = field(default_factory=Prefilter)

    def __post_init__(self) -> None:
        if not isinstance(self.weights, find_method(self.method).weights):
            raise InputError(f"Its weights are not those of the method {self.method}.")
        if not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise InputError(f"rate_hz must be above 0 and at most {MAX_RATE_HZ}.")
        if len({channel_key(name) for name in self.channels}) != len(self.channels):
            raise InputError(f"A channel is named twice among {', '.join(self.channels)}.")
        if not 2 <= len(set(self.classes) & set(CLASSES)) == len(self.classes):
            raise InputError(f"The classes must be two or more of {', '.join(CLASSES)}.")
        self._check_arrays()

    def _check_arrays(self) -> None:
        weights = self.weights
        self.prefilter.check(len(self.channels))
        inputs = self.prefilter.outputs(len(self.channels))
        if not inputs == weights.channel_count == len(self.statistics.mean):
            raise InputError(
                f"{len(self.channels)} channels are named, but the network takes "
                f"{weights.channel_count} and the normaliser {len(self.statistics.mean)}."
            )
        weights.check_window(self.window_samples)
        if len(weights.responds) != len(CLASSES):
            raise InputError(f"The network has {len(weights.responds)} logits, not 4.")
        for name, responds in zip(CLASSES, weights.responds, strict=True):
            if responds and name not in self.classes:
                raise InputError(f"'{name}' is not a trained class, but its weights are not zero.")
        for name, array in self.kalman.items():
            if not np.isfinite(array).all():
                raise InputError(f"The Kalman filter's '{name}' holds NaN or infinity.")
        if "S" in self.kalman and np.shape(self.kalman["S"])[:1] != (weights.hidden_size,):
            raise InputError(
                f"The Kalman filter was not fitted to a hidden state of {weights.hidden_size}."
            )

    def save(self, folder: Path) -> None:
        """Write the three files into `folder`, which may hold others but not another decoder."""
        folder = Path(folder)
        if any((folder / name).exists() for name in FILES):
            raise InputError(f"{folder} already holds a decoder. Choose another folder.")
        description = json.dumps(self._to_json(), indent=2, allow_nan=False) + "\n"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            write_npz(folder / WEIGHTS_FILE, self.weights.arrays() | self.prefilter.arrays())
            write_npz(folder / KALMAN_FILE, self.kalman | owned_by(self.weights.digest()))
            # The description appears last and whole, so a folder that has one is complete.
            with replacing(folder / DESCRIPTION_FILE) as file:
                file.write(description.encode())
        except OSError as error:
            raise SynaptickError(f"Cannot save a decoder in {folder}: {error.strerror}.") from error

    def _to_json(self) -> dict[str, Any]:
        return {
            "format": FORMAT,
            VERSION_KEY: FORMAT_VERSION,
            "method": self.method,
            "channels": list(self.channels),
            "rate_hz": float(self.rate_hz),
            "window_samples": int(self.window_samples),
            "classes": list(self.classes),
            "filter": self.filter.to_json(),
            "normalizer": {
                "count": float(self.statistics.count),
                "mean": self.statistics.mean.tolist(),
                "variance": self.statistics.variance.tolist(),
            },
            "training": self.training,
        }

    @classmethod
    def load(cls, folder: Path) -> "DecoderBundle":
        """Read a folder that `save` wrote, or raise an `InputError` that says what is wrong."""
        folder = Path(folder)
        stored = _read_description(folder)
        weights, kalman = _read_arrays(folder / WEIGHTS_FILE), _read_arrays(folder / KALMAN_FILE)
        try:
            kind = find_method(_entry(stored, "method", str)).weights
            layers = [layer.name for layer in fields(kind)]
            if {name for name in weights if not name.startswith(PREFIX)} != set(layers):
                raise InputError(f"{WEIGHTS_FILE} must hold exactly: {', '.join(layers)}.")
            normalizer = _entry(stored, "normalizer", dict)
            owner = kalman.pop(DECODER_KEY, None)
            bundle = cls(
                method=stored["method"],
                channels=tuple(_list(stored, "channels", str)),
                rate_hz=_entry(stored, "rate_hz", int, float),
                window_samples=_entry(stored, "window_samples", int),
                classes=tuple(_list(stored, "classes", str)),
                filter=FilterSettings.from_json(_entry(stored, "filter", dict)),
                statistics=ChannelStatistics(
                    float(_entry(normalizer, "count", int, float)),
                    np.array(_list(normalizer, "mean", int, float), np.float64),
                    np.array(_list(normalizer, "variance", int, float), np.float64),
                ),
                weights=kind(**{name: weights[name] for name in layers}),
                prefilter=Prefilter.from_arrays(weights),
                kalman=kalman,
                training=_entry(stored, "training", dict),
            )
            if owner is not None and owner.tobytes() != bundle.weights.digest():
                raise InputError(f"Its {KALMAN_FILE} was fitted to another decoder's weights.")
            return bundle
        except (InputError, OverflowError) as error:
            reason = str(error).rstrip(".")
            raise InputError(
                f"The decoder {folder} cannot be used. {reason}. Restore it or train it again."
            ) from error


def _entry(stored: Mapping[str, Any], key: str, *kinds: type) -> Any:
    if type(stored.get(key)) not in kinds:
        raise InputError(f"In {DESCRIPTION_FILE}, '{key}' is missing or of the wrong type.")
    return stored[key]


def _list(stored: Mapping[str, Any], key: str, *kinds: type) -> list[Any]:
    return [_entry({key: item}, key, *kinds) for item in _entry(stored, key, list)]


def _read_description(folder: Path) -> dict[str, Any]:
    path = folder / DESCRIPTION_FILE
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give the folder that holds {DESCRIPTION_FILE}.")
    if not path.is_file():
        raise InputError(f"{folder} is not a decoder: no {DESCRIPTION_FILE}. {HOW_TO_TRAIN}")
    text = read_text(path, MAX_DESCRIPTION_BYTES)
    try:
        stored = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). Restore it.") from error
    if not isinstance(stored, dict) or stored.get("format") != FORMAT:
        raise InputError(f"{path} does not describe a Synaptick decoder. {HOW_TO_TRAIN}")
    check_version(stored.get(VERSION_KEY), FORMAT_VERSION, path)
    return stored


def _read_arrays(path: Path) -> dict[str, NDArray]:
    advice = "Restore the decoder's whole folder."
    arrays = read_npz(path, advice)
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path} is damaged: '{name}' does not hold real numbers. {advice}")
    return arrays
