import json
from collections import Counter

import numpy as np
import pytest

from main.session import Session, open_session
from main.support.errors import InputError
from modules.channels import OPENBCI_CHANNELS
from modules.recordings.export import session_to_raw
from modules.recordings.labeled import find_trials
from modules.recordings.quality import quality_warnings
from modules.recordings.recording import GAP, ReadOptions
from modules.recordings.session.read import read_session
from tests.support import synaptick_json

RATE = 100.0


def write_bin(path, **fields):
    arrays = {name: np.asarray(values) for name, values in fields.items()}
    layout = [(name, array.dtype.str, array.shape[1:]) for name, array in arrays.items()]
    names, types, shapes = (",".join(map(str, part)) for part in zip(*layout, strict=True))
    records = np.zeros(len(next(iter(arrays.values()))), layout)
    for name, array in arrays.items():
        records[name] = array
    header = f"{path.stem}\n{names}\n{types}${shapes.replace(' ', '')}\n"
    path.write_bytes(header.encode() + records.tobytes())


def make_session(folder, numbers=range(100), manifest=(), **task):
    """Ten records a tick. The one channel holds each sample's own number."""
    numbers = np.array(numbers, np.int64)
    raw = np.column_stack([numbers, numbers]).astype(np.float32)
    write_bin(folder / "eeg.bin", eegbuffersignal=raw, sample_index=numbers)
    if task:
        ticks = len(next(iter(task.values())))
        write_bin(folder / "task.bin", **{"eeg_step": np.arange(ticks) * 10 + 9} | task)
    required = {"format": "synaptick-session", "format_version": 1, "status": "completed"}
    required |= {"dt_us": 100_000, "schedule": [], "signals": {}, "nodes": {}}
    facts = {"channels": ["C3"], "rate_hz": RATE} | dict(manifest)
    (folder / "session.json").write_text(json.dumps(required | facts))
    return folder


def in_samples(recording):
    return [(name, round(at * RATE), round(lasts * RATE)) for name, at, lasts in recording.events]


def test_a_gap_holds_the_last_value_and_later_trials_stay_on_time(tmp_path, monkeypatch):
    chunks = Session.chunks
    monkeypatch.setattr(Session, "chunks", lambda self, name: chunks(self, name, 7))
    make_session(tmp_path, [*range(14), *range(39, 75)], state_task=[-1, -1, 0, 0, -1])
    recording = read_session(tmp_path)
    assert recording.samples[:, 0].tolist() == [*range(14), *[13] * 25, *range(39, 75)]
    assert in_samples(recording) == [(GAP, 14, 25), ("left", 55, 20)]
    assert "25 samples missing" in " ".join(quality_warnings(recording))


def test_prompts_that_follow_each_other_are_separate_trials(tmp_path):
    make_session(tmp_path, state_task=[1, 1, 1, 4, 7, -1], trial_index=[0, 0, 1, 2, 3, 4])
    assert in_samples(read_session(tmp_path)) == [
        ("right", 10, 20),
        ("right", 30, 10),
        ("rest", 40, 10),
        ("right_up", 50, 10),
    ]


def test_centre_out_trials_leave_out_pauses_and_silence(tmp_path):
    make_session(
        tmp_path,
        range(110),
        state_task=[3, 0, 0, 0, 0, 4, 4, 2, 2, 2, 1],
        game_state=list(b"TnnnHnHnnTn"),
        calibrating=[1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0],
        tick_paused=[0, 0, 1, 0, 0, 0, 0, 0, 0, 0, 0],
        signal_ok=[1, 1, 1, 1, 1, 1, 1, 1, 0, 1, 1],
    )
    recording = read_session(tmp_path)
    assert in_samples(recording) == [
        *(("calibration", 10, 10), ("down", 10, 10)),
        *(("left", 20, 10), ("pause", 30, 10), ("left", 40, 20), ("hit", 49, 0)),
        *(("center", 60, 20), ("center_hit", 69, 0)),
        *(("up", 80, 10), ("no_signal", 90, 10), ("timeout", 99, 0), ("up", 100, 10)),
    ]
    assert find_trials(recording, {})[1:3] == (("left", 20, 30), ("left", 40, 60))


@pytest.mark.parametrize(("samples", "length"), [(100, 20), (25, 15)])
def test_a_trial_ends_with_the_shorter_of_the_two_files(tmp_path, samples, length):
    make_session(tmp_path, range(samples), {"status": "interrupted"}, state_task=[0, 0, 0])
    recording = read_session(tmp_path)
    assert in_samples(recording) == [("left", 10, length)]
    assert "interrupted" in recording.warnings[0]


def test_a_failure_is_passed_on(tmp_path):
    make_session(tmp_path, manifest={"status": "failed", "error": "The disk is full."})
    with pytest.warns(RuntimeWarning, match=r"failed \(The disk is full\)"):
        session_to_raw(tmp_path)


@pytest.mark.parametrize(
    ("numbers", "options", "message"),
    [
        ([], ReadOptions(), "no samples"),
        ([0, 2**62], ReadOptions(), "skips"),
        ([0, 1], ReadOptions(channel_names=("a", "b")), "1 channels"),
        ([0, 1], ReadOptions(rate_hz=0), "above 0"),
        ([0, 1], ReadOptions(unit="ohm"), "not a voltage"),
    ],
)
def test_refusals(tmp_path, numbers, options, message):
    with pytest.raises(InputError, match=message):
        read_session(make_session(tmp_path, numbers), options)


def test_raspys_session(shared_data):
    folder = shared_data / "raspy/session"
    recording = read_session(folder)
    assert (recording.rate_hz, recording.channels) == (125, OPENBCI_CHANNELS)
    assert np.array_equal(recording.samples, open_session(folder)["eeg"]["eegbuffersignal"][:, :-1])
    assert [event.name for event in recording.events] == ["left", "right"]
    assert "wiring is assumed" in recording.warnings[0]
    assert "125 Hz is assumed" in recording.warnings[1]


def test_a_rate_that_is_no_boards_is_asked_for(tmp_path):
    numbers = np.arange(900)
    raw = np.column_stack([numbers, numbers]).astype(np.float32)
    write_bin(tmp_path / "eeg.bin", eegbuffersignal=raw, time_ns=numbers // 30 * 10**8)
    with pytest.raises(InputError, match=r"300\.0 Hz.*rate_hz"):
        read_session(tmp_path)
    assert read_session(tmp_path, ReadOptions(rate_hz=300)).duration_s == 3


def test_a_real_session_as_raw(tmp_path):
    summary = synaptick_json("demo", "--seconds", 20, "--fast", "--inline", cwd=tmp_path)
    session, raw = open_session(summary["session"]), session_to_raw(summary["session"])
    recorded_uv = session["eeg"]["eegbuffersignal"][:, :-1]
    assert np.array_equal((raw.get_data().T * 1e6).astype(np.float32), recorded_uv)
    assert Counter(raw.annotations.description)["hit"] == summary["hits"] > 0
    assert raw.info["line_freq"] == 60
    assert raw.info["meas_date"].timestamp() == pytest.approx(
        session["eeg"]["time_ns"][0] / 1e9, abs=60
    )
    places = raw.get_montage().get_positions()["ch_pos"]
    assert places["C3"][0] < 0 < places["C4"][0]
    assert read_session(session.folder).stand_in == "simulated"


def test_a_session_gives_the_facts_of_its_stream(tmp_path):
    info = {"mains_hz": 50, "rail_uv": 4e5, "late_channels": ["C3"], "subject": "P07"}
    make_session(tmp_path, manifest={"signals": {"eeg": {"info": info}}})
    assert read_session(tmp_path).stream_info == info
    assert read_session(tmp_path, ReadOptions(channel_names=("Cz",))).late_channels == ("Cz",)


@pytest.mark.parametrize(
    ("notch_hz", "hum_hz", "mains_hz"), [(60, 50, 50), (60, 60, 60), (60, 0, None), (50, 0, 50)]
)
def test_an_old_session_gives_its_board_and_no_guessed_mains(tmp_path, notch_hz, hum_hz, mains_hz):
    board = {"board": "cyton_daisy", "rails_uv": [187_500.0] * 15 + [375_000.0]}
    nodes = {"board": {"facts": board}, "filter": {"facts": {"filter": {"mains_hz": notch_hz}}}}
    make_session(tmp_path, manifest={"nodes": nodes, "channels": OPENBCI_CHANNELS, "rate_hz": 125})
    numbers = np.arange(2500)
    raw = np.random.default_rng(0).normal(0, 5, (2500, 17))
    raw += 30 * np.sin(2 * np.pi * hum_hz * numbers / 125)[:, None]
    write_bin(tmp_path / "eeg.bin", eegbuffersignal=raw, sample_index=numbers)
    recording = read_session(tmp_path)
    assert (recording.mains_hz, recording.rail_uv) == (mains_hz, 375_000)
    assert recording.late_channels == tuple(OPENBCI_CHANNELS[8:])


def test_an_unknown_amplifier_has_no_range_and_the_synthetic_board_is_no_person(tmp_path):
    make_session(tmp_path, manifest={"nodes": {"board": {"facts": {"board": "synthetic"}}}})
    assert read_session(tmp_path).stream_info == {"stand_in": "synthetic board"}


def test_muted_spans_cover_the_samples_that_their_ticks_brought(tmp_path):
    faults = np.array([32, 33, 0, 1, 32, 0, 0, 32], np.int8)[:, None]
    recording = read_session(make_session(tmp_path, channel_faults=faults))
    assert recording.muted == (("C3", 0, 0.2), ("C3", 0.4, 0.1), ("C3", 0.7, 0.3))


def test_a_rate_that_is_known_to_be_wrong_is_refused_until_the_true_one_is_given(tmp_path):
    make_session(tmp_path, manifest={"nodes": {"board": {"facts": {"wrong_rate_hz": 199.6}}}})
    with pytest.raises(InputError, match=r"About 200 samples.*rate_hz"):
        read_session(tmp_path)
    assert read_session(tmp_path, ReadOptions(rate_hz=200)).duration_s == 0.5
