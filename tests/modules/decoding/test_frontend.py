import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.welford import ChannelStatistics

NAMES = ("Fc3.", "T3", "Cz..", "O1")
EEG = np.random.default_rng(0).normal(0, 10, (700, 4)).astype(np.float32)
STATISTICS = ChannelStatistics.fit([EEG[:, :2]])


@given(st.sampled_from([100, 125, 160, 250]), st.lists(st.integers(0, len(EEG)), max_size=15))
def test_every_live_window_is_a_slice_of_the_training_stream(rate, cuts):
    aligner = Aligner(NAMES, rate, ("T7", "FC3"))
    whole = Frontend(aligner, STATISTICS, 125).process(EEG)
    live, sent = Frontend(Aligner(NAMES, rate, ("T7", "FC3")), STATISTICS, 125), 0
    for chunk in np.split(EEG, sorted(cuts)):
        live.push(chunk)
        sent += len(chunk)
        stop = aligner.output_count(sent)
        assert live.ready == (stop >= 125)
        if live.ready:
            np.testing.assert_array_equal(live.window, whole[stop - 125 : stop].T)


def test_channels_are_picked_by_name_in_the_decoders_order():
    picked = Aligner(NAMES, 250, ("CZ", "T7"), 250).process(EEG)
    np.testing.assert_array_equal(picked, EEG[:, [2, 1]])


def test_a_missing_channel_is_named():
    with pytest.raises(InputError, match="The cap has no channel C4"):
        Aligner(NAMES, 125, ("Cz", "C4"), owner="The cap")
