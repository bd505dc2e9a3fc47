"""A trained decoder, and the folder that it is stored in.

decoder.json   format version, channels, rate, classes, filter, normaliser, facts of training
weights.npz    the classifier's weights, and the filters that the decoder applies itself
kf.npz         the Kalman filter's statistics
"""

import json
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.atomic import replacing
from main.support.errors import InputError, SynaptickError
from main.support.npz import read_npz, write_npz
from main.support.stored_json import Count, Flag, JsonFormat, Number
from modules.channels import channel_keys
from modules.decoding.kalman_state import DECODER_KEY, DEFAULT_GAIN, owned_by
from modules.decoding.methods import Weights, find_method
from modules.decoding.microvolts import Microvolts
from modules.decoding.prefilter import PREFIX, Prefilter
from modules.decoding.raspy import NoStatistics, refuse_raspy_model
from modules.decoding.welford import ChannelStatistics
from modules.filtering.iir import FilterSettings, StoredFilter
from modules.labels import CLASSES

DESCRIPTION_FILE, WEIGHTS_FILE, KALMAN_FILE = FILES = ("decoder.json", "weights.npz", "kf.npz")

MAX_RATE_HZ = 100_000

KALMAN_IN_DOUBT = "kalman_in_doubt"
"""The key of `training` that is true if the filter, which was imported, `KALMAN_DOUBT`."""
KALMAN_DOUBT = (
    "cannot be shown to fit the network, whose outputs do not tell the filter's four directions "
    "apart. It is another network's, or this one is near chance, so the cursor may go anywhere. "
    "Check its speeds with synaptick evaluate, or let it adapt from a short prior_weight_s."
)

ANY_CHANNELS = "any_channels"
"""The key of `training` that is true if the stored channels and frequencies are only examples."""

HOW_TO_TRAIN = "Train one with: synaptick train CONFIG"
_FORMAT = JsonFormat(
    "decoder", "Restore it or train it again.", "synaptick-decoder", version=4, max_bytes=8 << 20
)


@dataclass
class _Normalizer:
    count: Number
    mean: list[Number]
    variance: list[Number]


@dataclass
class _Description:
    """The contents of decoder.json."""

    method: str
    channels: tuple[str, ...]
    rate_hz: Number
    window_samples: Count
    classes: tuple[str, ...]
    filter: StoredFilter
    normalizer: _Normalizer | None
    training: dict[str, Any]
    zero_center: Flag = True

    def statistics(self) -> ChannelStatistics:
        if not find_method(self.method).normalized:
            return Microvolts(len(self.channels))
        if (stored := self.normalizer) is None:
            return NoStatistics(len(self.channels), self.zero_center)
        return ChannelStatistics(stored.count, np.array(stored.mean), np.array(stored.variance))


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
        if len(set(channel_keys(self.channels))) != len(self.channels):
            raise InputError(f"A channel is named twice among {', '.join(self.channels)}.")
        if not 1 <= len(set(self.classes) & set(CLASSES)) == len(self.classes):
            raise InputError(f"The classes must be one or more of {', '.join(CLASSES)}.")
        self._check_arrays()

    @property
    def takes_any_channels(self) -> bool:
        """Whether it was fitted to nobody, so that `open_decoder` makes it anew for any cap."""
        return bool(self.training.get(ANY_CHANNELS))

    @property
    def gain(self) -> float:
        """The cursor speed that training recommends, in workspace units a second."""
        gain = self.training.get("gain", DEFAULT_GAIN)
        if type(gain) not in (int, float) or not 0 < gain <= 100:
            raise InputError(f"The decoder recommends the gain {gain!r:.40}. Restore it.")
        return float(gain)

    def _check_arrays(self) -> None:
        weights = self.weights
        self.prefilter.check(len(self.channels))
        inputs = self.prefilter.outputs(len(self.channels))
        if not inputs == weights.channel_count == len(self.statistics.mean):
            raise InputError(
                f"{len(self.channels)} channels are named, but the network takes "
                f"{weights.channel_count} and the normaliser {len(self.statistics.mean)}."
            )
        alignment = self.prefilter.alignment
        if alignment and len(alignment.states) != len(self.classes) + 1:
            raise InputError("Its alignment was fitted to other classes.")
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
        return _FORMAT.header() | {
            "method": self.method,
            "channels": list(self.channels),
            "rate_hz": float(self.rate_hz),
            "window_samples": int(self.window_samples),
            "classes": list(self.classes),
            "filter": self.filter.to_json(),
            **_normalizer_keys(self.statistics),
            "training": self.training,
        }

    @classmethod
    def load(cls, folder: Path) -> "DecoderBundle":
        """Read a folder that `save` wrote, or raise an `InputError` that says what is wrong."""
        folder = Path(folder)
        stored = _read_description(folder)
        weights, kalman = _read_arrays(folder / WEIGHTS_FILE), _read_arrays(folder / KALMAN_FILE)
        try:
            kind = find_method(stored.method).weights
            layers = [layer.name for layer in fields(kind)]
            if {name for name in weights if not name.startswith(PREFIX)} != set(layers):
                raise InputError(f"{WEIGHTS_FILE} must hold exactly: {', '.join(layers)}.")
            owner = kalman.pop(DECODER_KEY, None)
            bundle = cls(
                method=stored.method,
                channels=stored.channels,
                rate_hz=stored.rate_hz,
                window_samples=stored.window_samples,
                classes=stored.classes,
                filter=stored.filter,
                statistics=stored.statistics(),
                weights=kind(**{name: weights[name] for name in layers}),
                prefilter=Prefilter.from_arrays(weights),
                kalman=kalman,
                training=stored.training,
            )
            if owner is not None and owner.tobytes() != bundle.weights.digest():
                raise InputError(f"Its {KALMAN_FILE} was fitted to another decoder's weights.")
            return bundle
        except InputError as error:
            reason = str(error).rstrip(".")
            raise InputError(
                f"The decoder {folder} cannot be used. {reason}. {_FORMAT.advice}"
            ) from error


def _normalizer_keys(statistics: ChannelStatistics) -> dict[str, Any]:
    if isinstance(statistics, Microvolts):
        return {"normalizer": None}
    if isinstance(statistics, NoStatistics):
        return {"normalizer": None, "zero_center": statistics.zero_center}
    mean, variance = statistics.mean.tolist(), statistics.variance.tolist()
    return {"normalizer": {"count": float(statistics.count), "mean": mean, "variance": variance}}


def _read_description(folder: Path) -> _Description:
    path = folder / DESCRIPTION_FILE
    refuse_raspy_model(folder)
    if folder.is_file():
        raise InputError(f"{folder} is a file. Give the folder that holds {DESCRIPTION_FILE}.")
    if not path.is_file():
        raise InputError(f"{folder} is not a decoder: no {DESCRIPTION_FILE}. {HOW_TO_TRAIN}")
    return _FORMAT.load(path, _Description)


def _read_arrays(path: Path) -> dict[str, NDArray]:
    advice = "Restore the decoder's whole folder."
    arrays = read_npz(path, advice)
    for name, array in arrays.items():
        if array.dtype.kind not in "fiu":
            raise InputError(f"{path} is damaged: '{name}' does not hold real numbers. {advice}")
    return arrays
