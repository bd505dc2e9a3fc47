"""CSP and ICA as stages of a model."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from main.api import REQUIRED, InputError, Module, StreamIn, StreamOut, Tick, param
from modules.filtering.affine import SpatialFilter
from modules.filtering.cortex_state import how_to_calibrate, read_state
from modules.filtering.spatial import Kernel, SpatialState


def _state_param(kernel: Kernel) -> Any:
    hint: Callable[[str], str] = partial(how_to_calibrate, kernel=kernel)
    return param(REQUIRED, "A file from `synaptick calibrate`.", missing_hint=hint)


class _SpatialStage(Module):
    filtered = StreamIn("EEG in microvolts, with the channels that the state was fitted on.")
    spatial = StreamOut(
        "The same samples, as components (no unit) or cleaned channels (microvolts)."
    )

    def _load(self, state: SpatialState, remove: Sequence[int] | None = None) -> None:
        source = self.filtered.spec
        columns = state.columns_in(source.channels, f"The stream '{self.filtered.signal}'")
        self._columns = None if columns == list(range(len(source.channels))) else np.array(columns)
        self._affine = state.affine(remove)
        if remove is None:
            spec = replace(source, channels=state.component_names(), unit="")
        else:
            spec = replace(source, channels=tuple(source.channels[column] for column in columns))
        history = (*source.history, state.describe(remove))
        self.spatial.declare(replace(spec, dtype="float32", history=history))
        self.facts["spatial_filter"] = history[-1]

    def setup(self) -> None:
        self._filter = SpatialFilter(self._affine)
        self._process(self.filtered.latest(0))  # Compiles the kernel.

    def step(self, tick: Tick) -> None:
        self.spatial.write(self._process(self.filtered.read_new()))

    def _process(self, rows: NDArray) -> NDArray[np.float32]:
        return self._filter.process(rows if self._columns is None else rows.take(self._columns, 1))


class Csp(_SpatialStage):
    """Project EEG onto common spatial patterns, plain or robust."""

    state: Path = _state_param("csp")

    def prepare(self) -> None:
        self._load(read_state(self.state, "csp"))


class Ica(_SpatialStage):
    """Clean EEG of independent components, such as blinks, or give the components."""

    state: Path = _state_param("ica")
    remove: Literal["blinks", "none"] | list[int] | None = param(
        None, "What to clean away: blinks, none, or numbers from 0. Unset, it gives the components."
    )

    def prepare(self) -> None:
        state = read_state(self.state, "ica")
        if self.remove == "blinks" and not state.blinks:
            raise InputError(
                f"{self.state} marks no component as a blink. Calibrate on a recording with blinks "
                "and frontal channels, or set remove to a list of numbers, or to none."
            )
        words: dict[str, Sequence[int]] = {"blinks": state.blinks, "none": ()}
        self._load(state, words[self.remove] if isinstance(self.remove, str) else self.remove)
