import numpy as np
import pytest

from main.support.errors import InputError
from modules.acquisition.lsl.amplitude import UnitCheck
from modules.acquisition.lsl.inlet import StreamLayout


@pytest.mark.parametrize(
    ("unit", "scale"),
    [("volts", 1e6), ("mV", 1e3), ("Microvolts", 1), ("\N{MICRO SIGN}V", 1), ("-6", 1), ("0", 1e6)],
)
def test_units(unit, scale):
    assert StreamLayout(1, ("C3",), ("",), (unit,)).microvolts_per_unit("it", 0, None) == scale


@pytest.mark.parametrize("unit", ["", "counts"])
def test_an_unknown_unit_needs_the_parameter(unit):
    layout = StreamLayout(1, ("C3",), ("",), (unit,))
    with pytest.raises(InputError, match="Set 'unit'"):
        layout.microvolts_per_unit("it", 0, None)
    assert layout.microvolts_per_unit("it", 0, "mV") == 1e3


def test_choosing_columns():
    layout = StreamLayout(1, ("C3", "", "AccX", "E1"), ("eeg", "", "", "EOG"), ("",) * 4)
    assert layout.eeg_columns("it", None, None) == {"C3": 0, "ch2": 1}
    assert layout.eeg_columns("it", list("abcd"), ["d", "a"]) == {"d": 3, "a": 0}
    with pytest.raises(InputError, match="has 4 channels"):
        layout.eeg_columns("it", ["a"], None)
    with pytest.raises(InputError, match="more than one"):
        layout.eeg_columns("it", list("aacd"), None)


@pytest.mark.parametrize("kind", ["EEG", ""])
def test_counters_and_auxiliary_inputs_are_not_eeg_whatever_their_type(kind):
    labels = ("Timestamp", "Counter", "Interpolate", "AF3", "TP10", "Right AUX", "HardwareMarker")
    layout = StreamLayout(128, labels, (kind,) * 7, ("uV",) * 7)
    assert layout.eeg_columns("it", None, None) == {"AF3": 3, "TP10": 4}
    assert layout.interpolated_columns == [2]


@pytest.mark.parametrize(("scale", "size"), [(1e-6, "small"), (1e-3, "small"), (1e3, "large")])
def test_a_wrong_unit_is_refused_once_the_eeg_varies(scale, size):
    eeg = np.random.default_rng(0).normal(4000, 10, (100, 4)) * [1, 1, 0, 0]
    wrong, right = UnitCheck("It", 100, False), UnitCheck("It", 100, False)
    wrong.add(np.zeros((100, 4)))
    for _ in range(4):
        wrong.add(eeg * scale)
    with pytest.raises(InputError, match=f"implausibly {size}.*'unit'"):
        wrong.add(eeg * scale)
    right.add(eeg)
    for _ in range(10):
        right.add(eeg * scale)  # A later fault of the electrodes must not end the session.


@pytest.mark.parametrize("habit", ["zeros before the offset", "filter settles", "loose inputs"])
def test_sound_eeg_is_not_taken_for_a_wrong_unit(habit):
    eeg = np.random.default_rng(0).normal(0, 10, (1000, 8))
    if habit == "zeros before the offset":
        eeg[:5], eeg[5:] = 0, eeg[5:] + 30_000
    elif habit == "filter settles":
        eeg += 100_000 * np.exp(-np.arange(1000) / 160)[:, None]
    else:
        eeg[:, :5] *= 1000
    check = UnitCheck("It", 100, False)
    for block in np.split(eeg, 100):
        check.add(block)
