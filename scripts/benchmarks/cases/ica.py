"""A window to all its independent components, beside one float32 NumPy product.

Ours also subtracts the mean. The baseline is given a window that is already centred.
"""

from modules.filtering.spatial import SpatialState
from scripts.benchmarks.comparison import Comparison
from scripts.benchmarks.spatial_window import PEER, compare_on, mixed_window


def compare(seconds: float) -> Comparison:
    window, unmixing = mixed_window()
    mean, matrix = window.mean(axis=0), unmixing.astype("float32")
    centered = window - mean
    peers = {PEER: lambda: centered @ matrix, "with the mean": lambda: (window - mean) @ matrix}
    return compare_on(window, SpatialState("ica", matrix.T, mean), peers, seconds)
