"""A map of the scalp, for a report."""

import mne
from matplotlib.axes import Axes
from matplotlib.image import AxesImage
from numpy.typing import NDArray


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
