import mne
import numpy as np
import pytest

from main.support.errors import InputError
from modules.acquisition.stand_in.electrodes import electrode_position


def test_agrees_with_mne():
    montage = mne.channels.make_standard_montage("spherical_1010")
    for name, position in montage.get_positions()["ch_pos"].items():
        cosine = electrode_position(name) @ position / np.linalg.norm(position)
        assert np.degrees(np.arccos(min(cosine, 1))) < 4, name


def test_other_spellings():
    np.testing.assert_array_equal(electrode_position("t3."), electrode_position("T7"))


@pytest.mark.parametrize("name", ["", "EXG 1", "C0", "C11"])
def test_unknown_names(name):
    with pytest.raises(InputError, match="10-10"):
        electrode_position(name)
