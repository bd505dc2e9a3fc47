import json
import tracemalloc

import numpy as np
import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.session import open_session
from main.support.binfile import Header
from main.support.errors import InputError
from modules.analysis.session import analyze_session
from scripts.report.summary import describe_analysis
from scripts.report.terminal import print_page

DT_US, TICKS = 10_000, 50
MANIFEST = {
    "format": "synaptick-session",
    "format_version": 1,
    "status": "completed",
    "fast": False,
    "dt_us": DT_US,
    "schedule": ["a", "b", "c"],
    "signals": {},
    "nodes": {},
    "rate_hz": 200.0,
    "warnings": [],
    "error": None,
    "records": {},
    "overruns": 0,
}
TIMING = [("wake_us", "f4"), ("tick_us", "f4"), ("start_us", "f4", 3), ("step_us", "f4", 3)]
TASK = [("state_task", "i1", (1,)), ("tick_slot", "i8"), ("time_ns", "i8")]
EEG = [("sample_index", "i8"), ("sample_stale", "i1"), ("time_ns", "i8")]


def tables(ticks=TICKS):
    """A steady chain a -> b -> c with two samples a tick, on a wall clock that runs double."""
    timing, task, eeg = np.zeros(ticks, TIMING), np.zeros(ticks, TASK), np.zeros(2 * ticks, EEG)
    timing[:] = (5, 6230, (10, 6020, 6130), (6000, 100, 100))
    task["tick_slot"] = np.arange(ticks)
    task["time_ns"] = task["tick_slot"] * DT_US * 2000
    eeg["sample_index"], eeg["time_ns"] = np.arange(2 * ticks), task["time_ns"].repeat(2)
    return {"timing": timing, "task": task, "eeg": eeg}


def analyze(folder, files, **manifest):
    for name, records in files.items():
        header = Header(name, records.dtype).encode()
        (folder / f"{name}.bin").write_bytes(header + records.tobytes())
    (folder / "session.json").write_text(json.dumps(MANIFEST | manifest))
    analysis = analyze_session(open_session(folder))
    json.dumps(analysis, allow_nan=False)
    print_page(describe_analysis(analysis))
    return analysis


def test_rates_labels_and_continuity(tmp_path, capsys):
    files = tables()
    files["task"]["state_task"][:10, 0] = [-1] * 3 + [2] * 6 + [77]
    files["eeg"]["sample_index"][10:] += 3
    files["eeg"]["sample_index"][40:] += 7
    files["eeg"]["sample_stale"][[5, 6]] = 1
    found = analyze(tmp_path, files)
    rates = {"records": 100, "nominal_hz": 200, "session_hz": 200, "wall_hz": 100}
    assert found["streams"]["eeg"] == rates
    assert found["labels"] == {"state_task": {"none": 3, "left": 40, "up": 6, "77": 1}}
    assert found["continuity"] == {
        "gaps": 2,
        "longest_gap": 7,
        "stale_rows": 2,
        "out_of_order": 0,
        "first_gaps": [{"row": 10, "samples": 3}, {"row": 40, "samples": 7}],
    }
    assert capsys.readouterr().out.startswith("! EEG samples were lost: 10.")


@pytest.mark.parametrize(
    ("tick", "culprit"),
    [
        pytest.param((5, 11130, (10, 6020, 11030), (6000, 5000, 100)), "b", id="not the longest"),
        pytest.param((5, 12100, (10, 6020, 12000), (6000, 100, 100)), "c", id="slow to wake"),
        pytest.param((4000, 6230, (10, 6020, 6130), (6000, 100, 100)), "timer", id="wake-up"),
        pytest.param((5, 10120, (10, 10, 10020), (10000, 9000, 100)), "a", id="b is in parallel"),
    ],
)
def test_blame(tmp_path, capsys, tick, culprit):
    files = tables()
    files["timing"][20] = tick
    files["task"]["tick_slot"][21:] += 1
    worst = [{"tick": 20, "over_us": tick[0] + tick[1] - DT_US, "blame": culprit}]
    assert analyze(tmp_path, files)["late"] == {"count": 1, "blame": {culprit: 1}, "worst": worst}
    assert "Made late by" in capsys.readouterr().out
    assert analyze(tmp_path, files, fast=True)["late"]["count"] == 0


def test_a_last_tick_that_was_held_up_is_not_the_timers_fault(tmp_path):
    files = tables()
    files["timing"][-2] = (5, 36130, (10, 6020, 36030), (6000, 30000, 100))
    files["timing"]["wake_us"][-1] = 26140
    assert analyze(tmp_path, files)["late"]["blame"] == {"b": 2}


def test_module_times_count_only_the_ticks_it_ran_on(tmp_path):
    files = tables()
    files["timing"]["step_us"][:, 1] = 0
    files["timing"]["step_us"][::10, 1] = [100, 200, 300, 400, 500]
    timing = analyze(tmp_path, files, nodes={"b": {"cycle": 10}})["timing"]
    assert timing["modules"]["b"] == {"p50": 300, "p99": 496, "max": 500}
    assert timing["wake_us"]["max"] == 5


@pytest.mark.parametrize("lengths", [(0, 0, 0), (1, 0, 2), (50, 48, 100), (48, 50, 0)])
def test_interrupted_at_any_point(tmp_path, capsys, lengths):
    files = {name: rows[:n] for (name, rows), n in zip(tables().items(), lengths, strict=True)}
    found = analyze(tmp_path, files, status="interrupted", warnings=["[red]\x1b[2J"])
    assert (found["ticks"], found["samples"], found["samples_lost"]) == (*lengths[1:], 0)
    first, second = capsys.readouterr().out.splitlines()[:2]
    assert "interrupted" in first
    assert second == r"! [red]\x1b[2J"


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(max_size=3),
    lambda inner: (
        st.lists(inner, max_size=3)
        | st.dictionaries(st.sampled_from(["a", "eeg", "facts", "rate_hz", "stand_in"]), inner)
    ),
    max_leaves=4,
)


@given(st.sampled_from(sorted(MANIFEST)), ANY_JSON)
def test_any_manifest_gives_a_result_or_an_error(tmp_path_factory, key, value):
    try:
        found = analyze(tmp_path_factory.mktemp("fuzz"), tables(), **{key: value})
    except InputError as error:
        assert "session.json" in str(error)
    else:
        assert found["samples"] == 2 * TICKS


@given(st.integers(0, 2**32), st.sampled_from([0, 0.1, 0.5]))
def test_any_records_give_a_result(tmp_path_factory, seed, retyped):
    random = np.random.default_rng(seed)
    scored = [(name, "i1") for name in ("game_state", "trial_outward")]
    scored += [("target_pos", "f4", 2), ("trial_time", "f8"), ("timer_tick_time_ns", "i8")]
    raw = [("eegbuffersignal", "f4", 3), *EEG[seed % 2 :]]
    files = {}
    for name, fields in {"timing": TIMING, "task": TASK + scored, "eeg": raw}.items():
        dtype = np.dtype(
            [
                (field[0], random.choice(["f2", "f8", "u8", "?", "S3", "c8"]), (2,) * (seed % 3))
                if random.random() < retyped
                else field
                for field in fields
            ]
        )
        files[name] = np.frombuffer(random.bytes(dtype.itemsize * 20), dtype)
    assert analyze(tmp_path_factory.mktemp("fuzz"), files)["ticks"] == 20


def test_a_large_file_is_neither_loaded_nor_left_mapped(tmp_path):
    header = Header("eeg", np.dtype([("eegbuffersignal", "f4", 1000), *EEG]))
    with (tmp_path / "eeg.bin").open("wb") as file:
        file.truncate(file.write(header.encode()) + header.dtype.itemsize * 39_999)
        file.seek(0, 2)
        file.write(np.ones(1, header.dtype).tobytes())  # Or the zeros would be left out.
    session, before = open_session(tmp_path), psutil.Process().memory_info().rss
    tracemalloc.start()
    samples = analyze_session(session)["samples"]
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert samples == 40_000
    assert max(peak, psutil.Process().memory_info().rss - before) < 60e6
