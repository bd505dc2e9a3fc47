"""A lab's fitted estimator or network, as plain arrays. Reading these runs none of it."""

import copy
import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.own.lab_code import Trust, source_digest
from modules.decoding.weight_arrays import WeightArrays
from modules.labels import CLASSES, LABELS, REST

_MOST_VALUES = 1 << 22


@dataclass(frozen=True)
class About:
    """What is known of a stored model without opening it."""

    format: Literal["skops", "onnx"]
    channels: int
    samples: int
    labels: tuple[str, ...]
    """What each of its outputs stands for, in the order of `LABELS`."""
    versions: dict[str, str]
    """Of each library that made it or runs it."""
    source: str = ""
    """The digest of the lab's file, if the model needs that in order to run."""


@dataclass(frozen=True, eq=False)
class OwnWeights(WeightArrays):
    """The model's file, and how to temper what it answers."""

    model: NDArray[np.uint8]
    """The bytes of a skops archive or an ONNX model."""
    about: NDArray[np.uint8]
    """The bytes of an `About` as JSON."""
    tempering: NDArray[np.float32]
    """(3,): the factor of the directions' logits, that of rest's, and what is added to rest's."""

    trust = Trust()  # Not a field, so that it is never stored: a decoder cannot vouch for itself.

    @classmethod
    def of(cls, model: bytes, about: About) -> "OwnWeights":
        described = np.frombuffer(json.dumps(asdict(about)).encode(), np.uint8)
        return cls(np.frombuffer(model, np.uint8), described, np.array([1, 1, 0], np.float32))

    def __post_init__(self) -> None:
        try:
            facts = self.facts
            sound = (
                self.model.dtype == np.uint8
                and self.tempering.shape == (3,)
                and np.isfinite(self.tempering).all()
                and facts.format in ("skops", "onnx")
                and all(type(size) is int and size > 0 for size in (facts.channels, facts.samples))
                and facts.channels * facts.samples <= _MOST_VALUES
                and len(facts.labels) > 1
                and facts.labels == tuple(name for name in LABELS if name in facts.labels)
                and all(name and isinstance(item, str) for name, item in facts.versions.items())
            )
        except (ValueError, TypeError, KeyError, AttributeError, RecursionError):
            sound = False
        if not sound:
            raise InputError("The description of its model is damaged.")

    @cached_property
    def facts(self) -> About:
        stored = json.loads(self.about.tobytes())
        return About(**stored | {"labels": tuple(stored["labels"])})

    @property
    def channel_count(self) -> int:
        return self.facts.channels

    @property
    def hidden_size(self) -> int:
        return len(CLASSES)

    @property
    def responds(self) -> NDArray[np.bool_]:
        return np.isin(CLASSES, self.facts.labels)

    @property
    def knows_rest(self) -> bool:
        return REST in self.facts.labels

    def check_window(self, window_samples: int) -> None:
        if window_samples != self.facts.samples:
            raise InputError(f"Its model reads {self.facts.samples} samples, not {window_samples}.")

    def digest(self) -> bytes:
        return hashlib.sha256(b"".join(a.tobytes() for a in self.arrays().values())).digest()

    def tempered(self, directions: float, rest: float, shift: float = 0.0) -> "OwnWeights":
        """As `TangentWeights.tempered`."""
        tempering = self.tempering * [directions, rest, rest] + [0, 0, shift]
        return self._with("tempering", tempering.astype(np.float32))

    def trusting(self, files: Sequence[Path], types: Sequence[str]) -> "OwnWeights":
        return self._with("trust", Trust(tuple(file.resolve() for file in files), tuple(types)))

    def _with(self, name: str, value: Any) -> "OwnWeights":
        object.__setattr__(changed := copy.copy(self), name, value)
        return changed

    def changes_since_training(self) -> Iterator[str]:
        differing = [
            f"{name} {then} (here {now or 'missing'})"
            for name, then in self.facts.versions.items()
            # torch only made the model, and has no part in running it.
            if name != "torch" and (now := installed_version(name)) != then
        ]
        if differing:
            yield (
                f"The decoder was trained with {', '.join(differing)}, and may now answer "
                "differently. Install those versions, or train it again."
            )
        source, files = self.facts.source, self.trust.files
        if source and files and source not in map(source_digest, files):
            yield (
                f"{' or '.join(file.name for file in files)} has changed since the decoder was "
                "trained with it. If the change affects the estimator, train it again."
            )


def installed_version(library: str) -> str:
    """Empty if it is not installed."""
    try:
        return version(library)
    except PackageNotFoundError:
        return ""
