"""Finding an electrode under the names that recorders give it."""

import pytest

from main.support.errors import InputError
from modules.channels import channel_key, eye_channels_in, match_channels


@pytest.mark.parametrize(
    "name", ["RAW_T7", "EEG T3-REF", "EEG T7-Pz", "EEG.T7", "T3-A2", "POL T7", "t7:M1", "EEG T3-LE"]
)
def test_a_prefix_and_a_common_reference_hide_no_electrode(name):
    assert channel_key(name) == "T7"
    assert match_channels(["T7"], ["O1", name], "It") == [1]
    assert match_channels([name], ["O1", "T7"], "It") == [1]


def test_names_that_are_not_electrodes_stay_apart():
    names = ["EEG 1", "EXG 1", "1", "C3-1", "C3-2", "C3", "C3-P3", "C3-F3"]
    assert len(set(map(channel_key, names))) == len(names)


def test_a_bipolar_pair_is_not_its_first_electrode():
    montage = ["EEG C3-P3", "EEG C3-F3", "EEG Fz-Cz", "EEG Cz-Pz", "EEG T3-T5"]
    for name in ("C3", "Fz", "Cz", "T7"):
        with pytest.raises(InputError, match=f"has no channel {name}"):
            match_channels([name], montage, "It")
    assert match_channels(["Cz-Pz", "C3-F3", "T7-P7"], montage, "It") == [3, 1, 4]
    with pytest.raises(InputError, match="has no channel"):
        match_channels(["Fz-Cz", "Cz-Pz"], ["Fz", "Cz"], "It")


def test_one_electrode_against_two_references_is_two_channels():
    names = ["C3-A1", "C3-A2"]
    assert match_channels(names[::-1], names, "It") == [1, 0]
    with pytest.raises(InputError, match="has no channel C3"):
        match_channels(["C3"], names, "It")


def test_the_eyes_are_found_under_a_prefix():
    assert eye_channels_in(["RAW_TP9", "RAW_AF7", "EEG Fp1-F7"]) == ["RAW_AF7", "EEG Fp1-F7"]
