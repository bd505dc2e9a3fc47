import numpy as np

from main.session import open_session
from main.support.binfile import BinWriter, Header
from scripts.benchmarks.sizes import measure_size, random_decoder, rows_as_played


def test_the_random_decoder_weighs_every_channel():
    decoder = random_decoder(tuple(f"E{number}" for number in range(40)))
    assert decoder.weights.spatial.shape[1] == 40
    assert decoder.weights.spatial.all()


def test_a_size_runs_the_whole_loop_and_loses_nothing():
    row = measure_size(24, rate_hz=500, seconds=1)
    assert row["ticks"] > 0 and row["adapted_share"] > 0
    assert row["samples_lost"] == 0


def test_a_row_that_is_not_as_it_was_played_does_not_count(tmp_path):
    played = np.arange(8, dtype=np.float32).reshape(4, 2)
    records = np.zeros(10, [("eegbuffersignal", "<f4", (3,))])
    records["eegbuffersignal"][:, :2] = np.tile(played, (3, 1))[:10]
    records["eegbuffersignal"][6, 1] += 1
    file = BinWriter(tmp_path / "eeg.bin", Header("eeg", records.dtype))
    file.append(records)
    file.close()
    assert rows_as_played(open_session(tmp_path), played) == 9
