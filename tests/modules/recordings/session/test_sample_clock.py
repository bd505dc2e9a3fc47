import numpy as np
import pytest

from main.session import open_session
from main.support import binfile
from modules.recordings.session.sample_clock import count_lost, sample_steps, samples_lost


@pytest.mark.parametrize(
    ("counter", "numbers"),
    [
        ([], []),
        ([7], [0]),
        ([300, 301, 305, 306], [0, 1, 5, 6]),
        ([253, 254, 255, 0, 3], [0, 1, 2, 3, 6]),
        ([250, 252, 254, 0, 6], [0, 1, 2, 3, 6]),
        ([0, 2, 4, 4, 8, 10], [0, 1, 2, 3, 4, 5]),
        ([2**24 - 1, 2**24, 2**24 + 1, 2**24 + 2, 2**24 + 3], [0, 1, 2, 3, 4]),
    ],
)
def test_raspy_counters(counter, numbers):
    eeg = np.zeros(len(counter), [("eegbuffersignal", "<f4", (3,))])
    eeg["eegbuffersignal"][:, -1] = counter
    assert (np.cumsum(sample_steps(eeg)) - 1).tolist() == numbers
    assert count_lost(eeg) == len(set(range(max(numbers, default=0))) - set(numbers))


def test_our_index_counts_a_loss_before_the_first_sample():
    eeg = np.array([(2,), (3,), (2**25,)], [("sample_index", "<i8")])
    assert sample_steps(eeg).tolist() == [3, 1, 2**25 - 3]
    assert count_lost(eeg) == 2**25 - 2


@pytest.mark.parametrize("rows_a_chunk", [1, 2, 3, 100])
def test_losses_between_chunks_are_counted(tmp_path, monkeypatch, rows_a_chunk):
    numbers = np.array([2, 3, 7, 8, 9, 20], "<i8")
    (tmp_path / "eeg.bin").write_bytes(b"eeg\nsample_index\n<i8\n" + numbers.tobytes())
    monkeypatch.setattr(binfile, "CHUNK_BYTES", 8 * rows_a_chunk)
    assert samples_lost(open_session(tmp_path)) == 15
