"""What the weights of every decoding method have in common."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class WeightArrays(ABC):
    """Keeps its own C-ordered float32 copy of each field. Values too large become infinity."""

    def __post_init__(self) -> None:
        for name, given in self.arrays().items():
            with np.errstate(over="ignore"):
                object.__setattr__(self, name, np.array(given, np.float32, order="C"))

    @property
    @abstractmethod
    def channel_count(self) -> int: ...

    @property
    @abstractmethod
    def hidden_size(self) -> int: ...

    @property
    @abstractmethod
    def responds(self) -> NDArray[np.bool_]:
        """For each output, whether any weight leads to it."""

    @property
    def knows_rest(self) -> bool:
        """Whether its classifier's `resting` means anything."""
        return False

    @property
    def flicker_hz(self) -> dict[str, float]:
        """The frequency at which each direction must flicker. It is empty for imagery."""
        return {}

    @abstractmethod
    def check_window(self, window_samples: int) -> None:
        """Refuse a window length that these weights cannot read."""

    def trusting(self, files: Sequence[Path], types: Sequence[str]) -> "WeightArrays":
        """The same weights, allowed to run the lab's code that is named. Ours need none."""
        return self

    def changes_since_training(self) -> Iterable[str]:
        """A warning for each thing on this machine that could make them answer differently."""
        return ()

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def digest(self) -> bytes:
        """Tells these weights from any others, wherever their folder has been moved."""
        numbers = b"".join(array.astype("<f4").tobytes() for array in self.arrays().values())
        return hashlib.sha256(numbers).digest()


class LayerWeights(WeightArrays):
    """Weights that begin by mixing the channels, and end in one dense layer."""

    spatial: NDArray[np.float32]
    dense: NDArray[np.float32]
    dense_bias: NDArray[np.float32]

    @property
    def channel_count(self) -> int:
        return self.spatial.shape[1]

    @property
    def responds(self) -> NDArray[np.bool_]:
        return np.logical_or(self.dense.any(axis=1), self.dense_bias)
