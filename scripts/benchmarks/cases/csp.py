"""A window through four spatial filters, beside one float32 NumPy product."""

from modules.filtering.spatial import SpatialState
from scripts.benchmarks.comparison import Comparison
from scripts.benchmarks.spatial_window import PEER, compare_on, mixed_window

COMPONENTS = 4


def compare(seconds: float) -> Comparison:
    window, unmixing = mixed_window()
    state = SpatialState("csp", unmixing[:, :COMPONENTS].astype("float32"))
    filters = state.matrix
    return compare_on(window, state, {PEER: lambda: window @ filters}, seconds)
