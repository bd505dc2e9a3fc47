"""Maps of the scalp: where the electrodes lie, and drawing values at them."""

import mne
import numpy as np
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import NDArray

from modules.recordings.export.raw import recording_to_raw
from modules.recordings.recording import Recording

_FEWEST_FOR_A_MAP = 4


def scalp_positions(channels: tuple[str, ...] | None) -> tuple[list[int], mne.Info | None]:
    """The channels with a known position, and their layout: None if they are too few to map."""
    if channels is None:
        return [], None
    blank = Recording(np.zeros((1, len(channels)), np.float32), channels, rate_hz=1.0)
    info = recording_to_raw(blank).info
    spots = np.nan_to_num([channel["loc"][:3] for channel in info["chs"]])
    _, first = np.unique(spots, axis=0, return_index=True)
    placed = sorted(int(index) for index in first if spots[index].any())
    if len(placed) < max(_FEWEST_FOR_A_MAP, len(channels) / 2):
        return [], None
    return placed, mne.pick_info(info, placed)


def draw_head(
    axes: Axes, values: NDArray, info: mne.Info, scale: float, coarse: bool = False
) -> AxesImage:
    """`coarse` stores the map's own pixels, which keeps a page of many maps small."""
    # Colour far from any electrode would show a source that nothing measured.
    image, _ = mne.viz.plot_topomap(
        values,
        info,
        axes=axes,
        show=False,
        contours=0,
        extrapolate="local",
        vlim=(-scale, scale),
        cmap="RdBu_r",
    )
    if coarse:
        image.set_interpolation("none")
    return image
