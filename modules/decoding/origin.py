"""Which decoder a signal came from, as its port describes it."""

from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from main.signals import Spec, ValueSpec
from modules.flicker import FLICKER_KEY
from modules.labels import CLASSES

_KEY = "decoder"


@dataclass(frozen=True)
class DecoderOrigin:
    """What readers of a decoder's output or hidden state know about that decoder."""

    folder: str
    digest: str
    """Of its weights."""
    method: str
    classes: tuple[str, ...]
    output: str
    """"probabilities", or "scores", which estimate the one-hot label but have no bounds."""
    knows_rest: bool = False
    """Whether it tells rest from movement, in `decoder_rest`."""
    window_s: float = 1.0
    """The length of EEG that one output rests on."""
    flicker_hz: dict[str, float] = field(default_factory=dict)
    """The frequency at which each direction must flicker. It is empty for imagery."""
    channels: list[str] = field(default_factory=list)
    """Those that it reads."""
    words: dict[str, str] = field(default_factory=dict)
    """What the participant was shown for each class in the calibration, where that is known."""

    @classmethod
    def of(cls, spec: Spec | None) -> "DecoderOrigin | None":
        """None if no decoder of ours wrote the signal."""
        stored = spec.info.get(_KEY) if isinstance(spec, ValueSpec) else None
        try:
            return cls(**{**stored, "classes": tuple(stored["classes"])}) if stored else None
        except (TypeError, KeyError):  # A lab's module may use the key for something else.
            return None

    def info(self) -> dict[str, Any]:
        """What the writer gives to its port's `declare`."""
        return {_KEY: asdict(self), FLICKER_KEY: self.flicker_hz}

    def probabilities(self, output: ArrayLike) -> NDArray[np.float64]:
        """Each class's share (4,) of one `output` (4,). All are 0 while the decoder is silent."""
        shares = np.nan_to_num(np.asarray(output, np.float64), posinf=0).clip(min=0)
        shares *= [name in self.classes for name in CLASSES]
        if self.output == "probabilities" or len(self.classes) == 1 or not shares.any():
            return shares.clip(max=1)
        return shares / shares.sum()
