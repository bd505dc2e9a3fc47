"""Each recorded sample's true number, from which losses can be told."""

import numpy as np
from numpy.typing import NDArray

_BOARD_COUNTER_PERIOD = 256


def sample_numbers(eeg: NDArray) -> NDArray[np.int64]:
    """One number for each record of eeg.bin. It steps by more than 1 where samples were lost.

    RASPy's files have only the last column of `eegbuffersignal`. That is a running count, or a
    board's own counter, which wraps at 256 and steps by 2 with a Daisy.
    """
    if "sample_index" in (eeg.dtype.names or ()):
        return np.array(eeg["sample_index"])
    if "eegbuffersignal" not in (eeg.dtype.names or ()) or len(eeg) < 2:
        return np.arange(len(eeg))
    counter = np.nan_to_num(np.array(eeg["eegbuffersignal"][:, -1], np.float64), posinf=0, neginf=0)
    steps = np.diff(np.clip(counter, -(2**53), 2**53)).astype(np.int64)
    if counter.max() < _BOARD_COUNTER_PERIOD:
        steps %= _BOARD_COUNTER_PERIOD
    # float32 counts exactly only this far; beyond it, rounding would look like loss.
    usual = max(1, int(np.median(steps)))
    steps[counter[1:] >= 2**24] = usual
    return np.concatenate([[0], np.cumsum(np.maximum(steps // usual, 1))])


def count_lost(eeg: NDArray) -> int:
    """How many samples never arrived, up to the last one that did."""
    if not len(eeg):
        return 0
    ours = "sample_index" in (eeg.dtype.names or ())
    last = eeg["sample_index"][-1] if ours else sample_numbers(eeg)[-1]
    return max(0, int(last) + 1 - len(eeg))
