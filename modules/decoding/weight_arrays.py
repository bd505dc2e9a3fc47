"""What the weights of every decoding method have in common."""

import hashlib
from dataclasses import dataclass, fields

import numpy as np
from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class WeightArrays:
    """Keeps its own C-ordered float32 copy of each field. Values too large become infinity."""

    def __post_init__(self) -> None:
        for name, given in self.arrays().items():
            with np.errstate(over="ignore"):
                object.__setattr__(self, name, np.array(given, np.float32, order="C"))

    def arrays(self) -> dict[str, NDArray[np.float32]]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def digest(self) -> bytes:
        """Tells these weights from any others, wherever their folder has been moved."""
        numbers = b"".join(array.astype("<f4").tobytes() for array in self.arrays().values())
        return hashlib.sha256(numbers).digest()
