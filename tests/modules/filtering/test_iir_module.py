import numpy as np
import pytest

from main.api import InputError, StreamSpec
from main.harness import Harness
from modules.filtering.iir import FilterSettings, SosFilter, design_sos
from modules.filtering.iir_module import IirFilter

RAW = StreamSpec(("C3", "C4"), 250, unit="uV", history=("recorded",))


def test_the_module_filters_each_ticks_samples_and_says_so():
    eeg = np.random.default_rng(0).normal(1000, 10, (100, 2))
    harness = Harness(IirFilter(mains_hz=50), eeg=RAW)
    ticks = [harness.step(eeg=chunk)["filtered"] for chunk in np.split(eeg, [0, 12, 12, 25])]
    settings = FilterSettings(mains_hz=50)
    expected = SosFilter(design_sos(settings, 250), 2).process(eeg)
    np.testing.assert_array_equal(np.concatenate(ticks), expected)
    assert harness.module.filtered.spec == StreamSpec(
        RAW.channels, 250, unit="uV", history=("recorded", settings.describe())
    )


@pytest.mark.parametrize(("params", "mains"), [({}, 60), ({"mains_hz": 50.0, "low_hz": 8.0}, 50)])
def test_a_decoder_sets_the_filter_but_for_the_mains(random_decoder, params, mains):
    module = Harness(IirFilter(decoder=random_decoder, **params), eeg=RAW).module
    assert module.filtered.spec.history[-1] == FilterSettings(mains, 8, 30).describe()


def test_a_band_other_than_the_decoders_is_refused(random_decoder):
    with pytest.raises(InputError, match="trained behind a band-pass 8-30 Hz"):
        Harness(IirFilter(decoder=random_decoder, high_hz=40), eeg=RAW)
