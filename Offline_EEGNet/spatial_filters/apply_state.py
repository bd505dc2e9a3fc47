"""Running a saved spatial filter over a file, with the kernel of the live loop."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from pydantic import BaseModel, ConfigDict

from main.support.errors import InputError
from modules.filtering.affine import Affine
from modules.filtering.spatial import SpatialState
from modules.recordings.float32_dataset import is_float32_dataset, read_dataset
from modules.recordings.reader import read_recording
from modules.recordings.recording import ReadOptions
from Offline_EEGNet.spatial_filters.calibration_data import (
    Names,
    band_passed,
    refuse_for_bare_samples,
    require_channel_count,
    require_name_count,
)

RTOL, ATOL = 1e-4, 1e-5
_ROWS_AT_ONCE = 8192


class ApplyOptions(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid")

    remove: Names | None = None

    def removed(self, state: SpatialState) -> list[int] | None:
        """The ICA components to clean the EEG of; None to give the components themselves."""
        if self.remove is None:
            return None
        numbers: list[int] = []
        for word in self.remove:
            if word == "blinks" and state.kernel == "ica" and not state.blinks:
                raise InputError("The state marks no blinks. Give numbers: --set remove=0,3.")
            if word == "blinks":
                numbers += state.blinks
            elif word.isdecimal() and len(word) < 9:
                numbers.append(int(word))
            elif word != "none":
                raise InputError(f"'remove' takes blinks, none or component numbers, not '{word}'.")
        return numbers


@dataclass(frozen=True, eq=False)
class FilterInput:
    samples: NDArray[np.float32]
    """(samples, channels), in the state's order."""
    band: str | None
    warnings: tuple[str, ...]


def load_input(
    path: Path, state: SpatialState, reading: ReadOptions, channels: int | None
) -> FilterInput:
    """A recording goes through the state's band first; bare samples are taken as they are."""
    if not is_float32_dataset(path):
        recording = read_recording(path, reading)
        require_channel_count(path, len(recording.channels), channels)
        columns = state.columns_in(recording.channels, str(path))
        samples = band_passed(recording, state.band) if state.band else recording.samples
        band = state.band.describe() if state.band else None
        return FilterInput(samples.take(columns, axis=1), band, recording.warnings)
    refuse_for_bare_samples(path, reading, set())
    dataset = read_dataset(path, channels, reading.rate_hz)
    found, names = dataset.layout.channels, reading.channel_names
    require_name_count(names, found)
    if not names and found != state.channel_count:
        raise InputError(
            f"{path} is read as {found} channels, but the state was fitted on "
            f"{state.channel_count}. Check --channels, or calibrate on these channels."
        )
    samples = np.concatenate([part.samples for part in dataset.parts])
    if names:
        samples = samples.take(state.columns_in(names, str(path)), axis=1)
    if state.band is None:
        return FilterInput(samples, None, ())
    note = f"The state was fitted behind a {state.band.describe_band()}; bare samples get none."
    return FilterInput(samples, None, (note,))


def compare_with_float64(affine: Affine, samples: NDArray, result: NDArray) -> tuple[int, float]:
    """How many values of `result` are beyond `RTOL` and `ATOL`, and the largest finite error."""
    wrong, largest = 0, 0.0
    for first in range(0, len(samples), _ROWS_AT_ONCE):
        rows = slice(first, first + _ROWS_AT_ONCE)
        expected = affine.apply(samples[rows])
        error = abs(result[rows] - expected)
        wrong += int(np.count_nonzero(~(error <= ATOL + RTOL * abs(expected))))
        largest = float(error.max(initial=largest, where=np.isfinite(error)))
    return wrong, largest
