from dataclasses import replace

import numpy as np
import pytest

from main.session import open_session
from main.support.binfile import Header
from scripts.benchmarks.long_sessions import flat_from, rows_lost, watch_to_end
from tests.support import write

SENT_UV = np.random.default_rng(0).normal(0, 50, (300, 2))


def two_seconds_at_100_hz(folder, numbers, rows_uv):
    eeg = np.zeros(len(numbers), [("eegbuffersignal", "<f4", (3,)), ("sample_index", "<i8")])
    eeg["eegbuffersignal"][:, :2], eeg["sample_index"] = rows_uv, numbers
    task = np.arange(40).astype([("tick_slot", "<i8")])
    for name, records in (("eeg", eeg), ("task", task)):
        header = Header(name, records.dtype).encode()
        (folder / f"{name}.bin").write_bytes(header + records.tobytes())
    return replace(open_session(folder), manifest={"rate_hz": 100, "dt_us": 50_000})


@pytest.mark.parametrize(
    ("numbers", "rows", "lost"),
    [
        pytest.param(np.r_[:200], np.r_[:200], 0, id="whole"),
        pytest.param(np.r_[:200], np.r_[6:206], 0, id="rows before the first tick"),
        pytest.param(np.r_[:50, 53:200], np.r_[:50, 53:200], 3, id="a gap"),
        pytest.param(np.r_[:200], np.r_[:150, 151:201], 50, id="a gap that is not numbered"),
        pytest.param(np.r_[:200], np.r_[:199, 0], 1, id="a wrong last row"),
        pytest.param(np.r_[:100], np.r_[:100], 50, id="an early end"),
    ],
)
def test_rows_are_compared_with_what_the_board_sent(tmp_path, numbers, rows, lost):
    assert rows_lost(two_seconds_at_100_hz(tmp_path, numbers, SENT_UV[rows]), SENT_UV) == lost


def test_memory_is_flat_from_where_it_stops_moving():
    assert flat_from(np.array([500, 520, 540, 540.5, 539.5, 540])) == 2
    assert flat_from(np.full(5, 500.0)) == 0
    assert flat_from(500 + 1.5 * np.arange(10)) == 8


def test_a_watched_session_gives_its_result_and_its_memory(tmp_path):
    model = write(tmp_path / "model.yaml", "modules: {timer: {}, logger: {}}")
    row = watch_to_end(tmp_path / "session", "run", model, "--seconds", 1)
    assert (row["status"], row["seconds"]) == ("completed", 1)
    assert row["peak_mb"] > 0
