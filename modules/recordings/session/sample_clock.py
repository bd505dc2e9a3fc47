"""Each recorded sample's true number, from which losses can be told.

`eeg` is the records of eeg.bin, or the much smaller `counter_records` of its session.
"""

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import RAW_FIELD

_INDEX = "sample_index"
_BOARD_COUNTER_PERIOD = 256
_FLOAT32_COUNTS_TO = 2**24

WRONG_RATE_KEY = "wrong_rate_hz"
"""The fact, in session.json, of a source whose samples came far from its declared rate."""


def counter_records(session: Session) -> NDArray | None:
    """eeg.bin with nothing but its counter. None if it has no counter that counts."""
    if session.has("eeg", _INDEX):
        return _as_records(_INDEX, _whole(session.column("eeg", _INDEX)))
    if "eeg" not in session or not _has_last_column(session["eeg"]):
        return None
    counter = session.column("eeg", lambda chunk: chunk[RAW_FIELD][:, -1:])
    if len(counter) > 2 and counter.min() == counter.max():
        return None
    return _as_records(RAW_FIELD, counter)


def sample_steps(eeg: NDArray) -> NDArray[np.int64]:
    """How many samples each record is after the one before: 1, or more after a loss.

    RASPy's files have only the last column of `eegbuffersignal`. That is a running count, or a
    board's own counter, which wraps at 256 and steps by 2 with a Daisy.
    """
    if _INDEX in (eeg.dtype.names or ()):
        return np.diff(eeg[_INDEX], prepend=-1)
    steps = np.ones(len(eeg), np.int64)
    if len(eeg) < 2 or not _has_last_column(eeg):
        return steps
    counter = _whole(eeg[RAW_FIELD][:, -1])
    np.subtract(counter[1:], counter[:-1], out=steps[1:])
    if counter.max() < _BOARD_COUNTER_PERIOD:
        steps %= _BOARD_COUNTER_PERIOD
        if np.count_nonzero(steps[1:] == 2) > np.count_nonzero(steps[1:] == 1):
            steps[1:] //= 2
        # A Daisy that misses half a sample repeats its counter (4, 4, 8), and no row is missing.
        repeated = np.flatnonzero((steps[:-1] == 0) & (steps[1:] > 1))
        steps[repeated] += 1
        steps[repeated + 1] -= 1
    elif eeg.dtype[RAW_FIELD].base.itemsize < 8:
        # From here on, rounding would look like loss.
        steps[counter >= _FLOAT32_COUNTS_TO] = 1
    return steps


def count_lost(eeg: NDArray) -> int:
    """How many samples never arrived, up to the last one that did."""
    steps = sample_steps(eeg)
    return int((steps[steps > 1] - 1).sum())


def samples_lost(session: Session) -> int | None:
    """`count_lost` for a session of any length, in little memory. None if it has no counter."""
    if not session.has("eeg", _INDEX):
        counter = counter_records(session)
        return None if counter is None else count_lost(counter)
    lost, last = 0, -1
    for chunk in session.chunks("eeg"):
        numbers = _whole(chunk[_INDEX].ravel())
        lost += count_lost(_as_records(_INDEX, numbers - (last + 1)))
        last = int(numbers[-1])
    return lost


def count_stale(session: Session) -> int | None:
    """Rows in which some channels repeat the row before. None if the file does not say."""
    if not session.has("eeg", "sample_stale"):
        return None
    return int(np.count_nonzero(session.column("eeg", "sample_stale")))


def _has_last_column(eeg: NDArray) -> bool:
    if RAW_FIELD not in (eeg.dtype.names or ()):
        return False
    raw = eeg.dtype[RAW_FIELD]
    return raw.base.kind in "iuf" and raw.ndim == 1 and raw.shape[0] > 0


def _whole(counter: NDArray) -> NDArray[np.int64]:
    """As integers. A value that no counter could have becomes 0."""
    if counter.dtype.kind == "f":
        counter = np.where(np.abs(counter) < np.float32(2**53), counter, 0)
    return counter.astype(np.int64, copy=False)


def _as_records(field: str, values: NDArray) -> NDArray:
    return np.ndarray(len(values), [(field, values.dtype, values.shape[1:])], values.data)


def rate_warnings(session: Session) -> list[str]:
    """A sentence for each source that measured another rate than it had declared."""
    return [
        f"About {measured_hz:.0f} samples arrived each second, which is not the rate that the "
        "recording declares, so its times and frequencies are wrong."
        for measured_hz in session.facts(WRONG_RATE_KEY)
        if isinstance(measured_hz, int | float)
    ]
