import numpy as np
import pytest

from modules.recordings.fingerprint import Fingerprint
from modules.recordings.reader import read_recording

EEG = np.random.default_rng(0).normal(0, 20, (20_000, 16)).astype(np.float32)


@pytest.mark.parametrize(
    "part", [EEG, EEG[:7000], EEG[5003:], EEG[:, ::-1], EEG[:, 3:7], np.vstack([-EEG, EEG])]
)
def test_a_cut_or_a_choice_of_channels_is_the_same_eeg(part):
    whole, part = Fingerprint.from_json(Fingerprint.of(EEG).to_json()), Fingerprint.of(part)
    assert whole.overlaps(part) and part.overlaps(whole)


def test_flat_channels_are_no_likeness():
    first, second = EEG[:10_000].copy(), EEG[10_000:].copy()
    first[:, 1:] = second[:, 1:] = 187_500
    assert not Fingerprint.of(first).overlaps(Fingerprint.of(second))


def test_a_persons_runs_differ_though_their_values_are_coarse(shared_data):
    paths = sorted((shared_data / "physionet" / "S001").glob("*.edf"))[:4]
    prints = [Fingerprint.of(read_recording(path).samples) for path in paths]
    assert [[a.overlaps(b) for a in prints] for b in prints] == np.eye(4, dtype=bool).tolist()


@pytest.mark.parametrize("rows", [0, 1, 20])
def test_a_few_samples_have_a_digest_alone(rows):
    assert Fingerprint.of(EEG[:rows]).landmarks == ()
