"""The filters that a decoder carries and applies itself, so that none can differ from training."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.decoding.alignment import Alignment
from modules.decoding.alignment_model import AlignmentModel
from modules.filtering.affine import Affine, SpatialFilter
from modules.filtering.fir import MAX_TAPS, TapFilter
from modules.filtering.iir import SosFilter

PREFIX = "prefilter_"
"""Starts the name of each stored array."""
_ALIGNMENT = "alignment_"
_Stage = SpatialFilter | Alignment | SosFilter | TapFilter


@dataclass(frozen=True, eq=False)
class Prefilter:
    """A spatial filter, alignment and a narrower band, at the decoder's rate. Each is optional."""

    spatial: Affine | None = None
    sos: NDArray | None = None
    taps: NDArray | None = None
    alignment: AlignmentModel | None = None

    def outputs(self, channels: int) -> int:
        """How many channels come out."""
        return channels if self.spatial is None else self.spatial.matrix.shape[1]

    def stages(self, channels: int) -> list[_Stage]:
        """New filters for one stream, in order."""
        stages: list[_Stage] = []
        if self.spatial is not None:
            stages.append(SpatialFilter(self.spatial))
        if self.alignment is not None:
            stages.append(Alignment(self.alignment))
        if self.sos is not None:
            stages.append(SosFilter(self.sos, self.outputs(channels)))
        if self.taps is not None:
            stages.append(TapFilter(self.taps, self.outputs(channels)))
        return stages

    def apply(self, samples: NDArray) -> NDArray:
        """Filter a whole (samples, channels) stream."""
        for stage in self.stages(samples.shape[1]):
            samples = stage.process(samples)
        return samples

    def check(self, channels: int) -> None:
        """Refuse arrays that cannot filter `channels`."""
        if not all(np.isfinite(array).all() for array in self.arrays().values()):
            raise InputError("Its filters hold NaN or infinity.")
        if self.spatial is not None:
            width = self.spatial.matrix.shape[-1:]
            shapes = [array.shape for array in vars(self.spatial).values()]
            if not width or shapes != [(channels, *width), (channels,), width, (channels,)]:
                raise InputError(f"Its spatial filter does not take {channels} channels.")
        if self.alignment is not None:
            self.alignment.check(self.outputs(channels))
        if self.taps is not None and self.taps.size > MAX_TAPS:
            raise InputError(f"Its band-pass has more than {MAX_TAPS} taps.")
        try:
            self.stages(channels)
        except ValueError as error:
            raise InputError(f"Its band-pass is damaged: {error}.") from error

    def arrays(self) -> dict[str, NDArray]:
        named = {"sos": self.sos, "taps": self.taps} | (
            asdict(self.spatial) if self.spatial else {}
        )
        if self.alignment:
            named |= {_ALIGNMENT + name: array for name, array in vars(self.alignment).items()}
        return {PREFIX + name: array for name, array in named.items() if array is not None}

    @classmethod
    def from_arrays(cls, stored: Mapping[str, NDArray]) -> "Prefilter":
        """The inverse of `arrays`. Arrays without the prefix are passed over."""
        named = {key.removeprefix(PREFIX): stored[key] for key in stored if key.startswith(PREFIX)}
        sos, taps = named.pop("sos", None), named.pop("taps", None)
        ours = [key for key in named if key.startswith(_ALIGNMENT)]
        alignment = {key.removeprefix(_ALIGNMENT): named.pop(key) for key in ours}
        spatial = _built(Affine, named, "spatial filter")
        return cls(spatial, sos, taps, _built(AlignmentModel, alignment, "alignment"))


def average_filter(channels: int) -> Affine:
    """Make the spatial filter that subtracts the channels' mean."""
    zeros = np.zeros(channels, np.float32)
    return Affine((np.eye(channels) - 1 / channels).astype(np.float32), zeros, zeros, zeros)


def is_average(spatial: Affine | None) -> bool:
    """Tell whether a decoder's spatial filter only subtracts the channels' mean."""
    if spatial is None:
        return False
    return np.array_equal(spatial.matrix, average_filter(len(spatial.matrix)).matrix)


def _built(kind: Any, arrays: Mapping[str, NDArray], title: str) -> Any:
    if arrays and arrays.keys() != {field.name for field in fields(kind)}:
        raise InputError(f"Its {title} has missing or unknown arrays.")
    return kind(**arrays) if arrays else None
