"""A picture of a spatial filter: where each component lies on the scalp, and its spectrum."""

import io
import math
from collections.abc import Sequence

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.signal import periodogram

from modules.analysis.scalp import scalp_positions
from Offline_EEGNet.data.spatial_inputs import CalibrationData
from Offline_EEGNet.methods.spatial_filters import Calibration

MAX_SHOWN = 24
_COLUMNS = 4
_MOST_NAMED = 16
_MOST_IN_LEGEND = 8
_RED, _BLUE = "#b2182b", "#2166ac"


def draw_components(calibration: Calibration, data: CalibrationData) -> bytes:
    """A PNG of the blinks and the first other components, `MAX_SHOWN` in all."""
    total, blinks = calibration.patterns.shape[1], calibration.state.blinks
    shown = sorted(sorted(range(total), key=lambda number: number not in blinks)[:MAX_SHOWN])
    columns = min(_COLUMNS, 2 if len(shown) <= _COLUMNS else len(shown))
    rows = math.ceil(len(shown) / columns)
    figure = Figure(figsize=(4.4 * columns, 2.1 * rows + 0.6), layout="constrained")
    grid = figure.add_gridspec(rows, 2 * columns, width_ratios=[1, 1.3] * columns)
    placed, info = scalp_positions(data.channels)
    for cell, number in enumerate(shown):
        left, right = (figure.add_subplot(grid[2 * cell + side]) for side in (0, 1))
        pattern = calibration.patterns[:, number]
        if info is None:
            _draw_weights(left, pattern, data.channels)
        else:
            # Colour far from any electrode would show a source that nothing measured.
            mne.viz.plot_topomap(
                pattern[placed], info, axes=left, show=False, contours=0, extrapolate="local"
            )
        note = "blink" if number in blinks else calibration.captions[number]
        left.set_title(f"{number}: {note}", fontsize=10, color=_RED if number in blinks else "k")
        _draw_spectra(right, calibration.filters[:, number], data)
        if cell == 0 and 0 < len(data.classes) <= _MOST_IN_LEGEND:
            right.legend(fontsize=8, frameon=False)
    figure.suptitle(
        f"{calibration.title}: patterns and spectra of {len(shown)} of {total} components"
    )
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100)
    return png.getvalue()


def _draw_weights(axes: Axes, pattern: NDArray, names: Sequence[str] | None) -> None:
    axes.bar(range(len(pattern)), pattern, color=np.where(pattern > 0, _RED, _BLUE))
    if names and len(names) <= _MOST_NAMED:
        plain = [name[:10].encode("ascii", "replace").decode() for name in names]
        axes.set_xticks(range(len(names)), plain, rotation=90, parse_math=False)
    else:
        axes.locator_params(axis="x", integer=True)
        axes.set_xlabel("Channel", fontsize=8)
    _tidy(axes)


def _draw_spectra(axes: Axes, weights: NDArray, data: CalibrationData) -> None:
    """A curve for each class, or one for all the windows."""
    source = np.nan_to_num(weights.astype(np.float32) @ data.windows, posinf=0, neginf=0)
    hz, power = periodogram(source.astype(np.float64), data.rate_hz, "hann")
    top_hz = data.rate_hz / 2 if data.band is None else 1.5 * data.band.high_hz
    kept = (hz > 0) & (hz <= top_hz)
    groups = {name: power[data.labels == name] for name in data.classes} or {"": power}
    for name, group in groups.items():
        axes.plot(hz[kept], 10 * np.log10(group.mean(axis=0)[kept] + 1e-20), label=name, lw=1.2)
    bottom, top = axes.get_ylim()
    axes.set_ylim(max(bottom, top - 35), top)
    axes.set_xlabel("Hz", fontsize=8)
    axes.set_ylabel("dB", fontsize=8)
    _tidy(axes)


def _tidy(axes: Axes) -> None:
    axes.tick_params(labelsize=8)
    axes.spines[["top", "right"]].set_visible(False)
