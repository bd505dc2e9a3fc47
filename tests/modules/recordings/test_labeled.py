from pathlib import Path

import numpy as np
import pytest

from main.support.errors import InputError, Problems
from main.support.yaml_file import read_yaml
from modules.recordings.labeled import find_trials, load_labeled
from modules.recordings.recording import Event, Recording
from modules.recordings.recording_list import parse_recording_list


def parse(path, text=None):
    if text is not None:
        path.write_text(text)
    problems = Problems()
    listed = parse_recording_list(read_yaml(path, problems), problems)
    problems.raise_if_any()
    return listed


def marked(*events):
    return Recording(np.zeros((1000, 1), np.float32), ("C3",), 100, [Event(*e) for e in events])


def test_real_list(shared_data):
    folder = shared_data / "physionet/S007"
    assert [r.fold for r in parse(folder / "all.yaml").recordings] == [0] * 4 + [1] * 4 + [2] * 4
    first, _, third, _ = load_labeled(parse(folder / "later.yaml"))
    assert first.recording.channels[:3] == ("FC3", "FCz", "FC4")
    assert first.recording.samples.shape == (20_000, 16)
    assert first.trials[:2] == (("rest", 0, 672), ("left", 672, 1328))
    assert {trial.label for trial in third.trials} == {"rest", "up", "down"}


def test_marks_named_as_labels_need_no_map_and_last_until_the_next_mark():
    recording = marked(("Left", 1, 0), ("beep", 3, 0), ("right", 4, 2), ("up", 8, 0))
    assert find_trials(recording, {}) == (
        ("left", 100, 300),
        ("right", 400, 600),
        ("up", 800, 1000),
    )


def test_trials_stay_inside_the_recording():
    recording = marked(("1", -1, 2), ("1", 9, 5), ("1", 12, 1))
    assert find_trials(recording, {"1": "down"}) == (("down", 0, 100), ("down", 900, 1000))


@pytest.mark.parametrize("events", [{}, {"T1": "left", "T9": "right"}])
def test_marks_that_match_nothing_list_those_found(events):
    with pytest.raises(InputError, match=r"marks are T0 \(1\), T1 \(2\)"):
        find_trials(marked(("T1", 0, 1), ("T0", 1, 1), ("T1", 2, 1)), events)


def test_paths_are_beside_the_list_then_in_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "lists").mkdir()
    for name in ("lists/a.edf", "a.edf", "007"):
        (tmp_path / name).touch()
    monkeypatch.chdir(tmp_path)
    listed = parse(tmp_path / "lists/x.yaml", "recordings: [a.edf, 007]\nsteps: 3")
    assert [r.path for r in listed.recordings] == [tmp_path / "lists/a.edf", Path("007")]
    assert listed.channels is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no recordings"),
        ("[a.edf]", "no recordings"),
        ("recordings:\n- b.edf", "x.yaml:2: there is no recording b.edf"),
        ("recordings: [a.edf, ./a.edf]", "listed twice"),
        ("recordings: [[a.edf]]", "a recording is a path"),
        ("recordings: [{path: a.edf, event: {}}]", "Did you mean 'events'"),
        ("recordings: [{path: a.edf, events: {T1: lefft}}]", "Did you mean 'left'"),
        ("recordings: [{path: a.edf, events: [T1]}]", "maps marks to labels"),
        ("recordings: [{path: a.edf, fold: yes}]", "whole number"),
        ("recordings: [a.edf]\nchannels: []", "list of names"),
        ("recordings: [a.edf]\nchannels: [T3, t7]", "twice: T3, t7"),
    ],
)
def test_mistakes_are_named(tmp_path, text, message):
    (tmp_path / "a.edf").touch()
    with pytest.raises(InputError, match=message):
        parse(tmp_path / "x.yaml", text)


def test_trial_s_outlasts_other_marks_and_durations_but_not_a_break_or_the_next_cue():
    recording = marked(
        *[("go", 0, 0), ("beep", 0.5, 0), ("go", 3, 0.1), ("rest", 4, 9)],
        *[("go", 7, 0), ("BAD_gap", 7.2, 0.1), ("BAD_break", 8, 0), ("go", 9, 0)],
    )
    assert find_trials(recording, {"go": "up"}, trial_s=2) == (
        ("up", 0, 200),
        ("up", 300, 400),
        ("rest", 400, 600),
        ("up", 700, 800),
        ("up", 900, 1000),
    )


def test_a_recordings_own_trial_s_comes_before_that_of_all(tmp_path):
    for name in "ab":
        (tmp_path / name).touch()
    listed = parse(tmp_path / "l.yaml", "trial_s: 3\nrecordings: [a, {path: b, trial_s: 1.5}]")
    assert [item.trial_s for item in listed.recordings] == [3, 1.5]


@pytest.mark.parametrize("value", ["0", "-1", ".nan", ".inf", "true", "long", "[4]"])
def test_trial_s_is_a_length(tmp_path, value):
    (tmp_path / "a").touch()
    with pytest.raises(InputError, match="'trial_s' is a trial's length"):
        parse(tmp_path / "l.yaml", f"trial_s: {value}\nrecordings: [a]")


def test_real_trials_with_marks_inside(shared_data):
    config = sorted(shared_data.glob("cyton_grasp/*/calibration.yaml"))[0]
    for item in load_labeled(parse(config)):
        assert {trial.label for trial in item.trials} == {"right", "rest"}
        assert {trial.stop - trial.start for trial in item.trials} == {4 * item.recording.rate_hz}
