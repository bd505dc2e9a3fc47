import pytest

from main.support.errors import InputError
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
