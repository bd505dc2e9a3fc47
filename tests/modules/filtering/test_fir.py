import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import signal

from main.api import InputError, StreamSpec
from main.harness import Harness
from modules.decoding.filter_module import FirFilter
from modules.filtering.fir import TapFilter, design_fir

EEG = np.random.default_rng(0).normal(30_000, 10, (400, 3)).astype(np.float32)
TAPS = design_fir(8, 30, 125)


@given(st.lists(st.integers(0, len(EEG)), max_size=10))
def test_any_chunking_equals_scipy_from_a_steady_start(cuts):
    live = TapFilter(TAPS, 3)
    filtered = np.vstack([live.process(chunk) for chunk in np.split(EEG, sorted(cuts))])
    start = np.outer(signal.lfilter_zi(TAPS, 1), EEG[0])
    expected, _ = signal.lfilter(TAPS, 1, EEG, axis=0, zi=start)
    np.testing.assert_allclose(filtered, expected, atol=1e-5)


def test_the_module_removes_an_offset_and_outlives_a_nan():
    eeg, spec = EEG.copy(), StreamSpec(("C3", "C4", "Cz"), 125)
    eeg[50, 1] = np.nan
    filtered = Harness(FirFilter(), eeg=spec).step(eeg=eeg[:100])["filtered"]
    assert 5 < abs(filtered).max() < 40
    with pytest.raises(InputError, match="no notch"):
        Harness(FirFilter(high_hz=55, mains_hz=50), eeg=spec)
