import json
from collections import Counter
from dataclasses import replace

import mne
import numpy as np
import pytest
import yaml
from typer.testing import CliRunner

from main.support.errors import InputError, Problems
from main.support.yaml_file import read_yaml
from modules.recordings.draft_config import draft_config
from modules.recordings.labeled import find_trials, load_labeled, mark_trials
from modules.recordings.reader import read_recording
from modules.recordings.recording import Event, ReadOptions, Recording
from modules.recordings.recording_list import ListedRecording, find_recordings, parse_recording_list
from Offline_EEGNet.config import load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.data.spatial_inputs import CalibrationOptions, load_windows
from scripts.cli._app import app


@pytest.fixture
def inputs(shared_data):
    return shared_data / "inputs"


def train(config, out, *more):
    result = CliRunner().invoke(app, ["train", str(config), "--out", str(out), "--json", *more])
    return json.loads(result.stdout)


def parse(path, text):
    path.write_text(text, "utf-8")
    problems = Problems()
    listed = parse_recording_list(read_yaml(path, problems), problems)
    problems.raise_if_any()
    return listed.recordings


def marked(*events):
    """A mark that is only a name comes every 4 s."""
    marks = [Event(e, 4 * i, 0) if isinstance(e, str) else Event(*e) for i, e in enumerate(events)]
    return Recording(np.zeros((10_000, 1), np.float32), ("C3",), 100, tuple(marks))


def labels(recording, events):
    return [trial.label for trial in find_trials(recording, events)]


def dataset(path, *settings):
    config = load_config(path, settings)
    return build_dataset(load_labeled(config.recording_list), config.options)


@pytest.mark.parametrize(
    ("name", "settings", "count", "seconds", "warning"),
    [
        ("graz_timing", ["trial_s=4"], 6, 4, ""),
        ("cue_then_pause", [], 6, 10, "usually 10.0 s. If the task was shorter, set 'trial_s'"),
        ("trigger_pulse", [], 6, 4, "usually 4.0 s"),
        ("trigger_pulse", ["trial_s=3"], 6, 3, ""),
        ("label_zero_one", [], 6, 3, ""),
        ("label_zero_one", ["trial_s=4"], 6, 3, ""),
        ("file_per_class", [], 5, 3, "the accuracy may be far too high"),
        ("padded_numbers", [], 6, 4, ""),
        ("json_markers", [], 6, 4, "field 'cue'"),
    ],
)
def test_trials_of_each_kind_of_file(inputs, name, settings, count, seconds, warning):
    config = load_config(inputs / f"{name}.yaml", settings)
    labeled = load_labeled(config.recording_list)
    found = Counter(trial.label for item in labeled for trial in item.trials)
    assert found == {"left": count, "right": count}
    data = build_dataset(labeled, config.options)
    assert np.median(data.trial_seconds) == seconds
    assert warning in " ".join(data.warnings)
    # In these two the first burst of broadband noise on C4 is flagged as muscle, and costs a trial.
    flagged = name in ("trigger_pulse", "label_zero_one")
    assert data.trial_counts == {"left": count, "right": count - flagged}


def test_trial_s_is_asked_for_and_mends_the_accuracy(inputs, tmp_path):
    error = train(inputs / "graz_timing.yaml", tmp_path / "a")["error"]
    assert "taken to last 1.25 s. Set 'trial_s'" in error
    result = train(inputs / "cue_then_pause.yaml", tmp_path / "a", "--set", "trial_s=3")
    assert (result["accuracy"], result["trial_s"]) == (1.0, {"left": 3, "right": 3})


def test_a_short_trial_among_long_ones_is_no_pulse():
    recording = marked(("left", 0, 4), ("left", 10, 0.5), ("up", 20, 0.1), ("end", 23, 0))
    assert [trial.stop for trial in find_trials(recording, {})] == [400, 1050, 2300]


def test_zero_on_a_trigger_channel(tmp_path):
    level = np.repeat([0, 1, 0, 2], 300)
    info = mne.create_info(["C3", "STI"], 100, ["eeg", "stim"])
    raw = mne.io.RawArray([np.sin(np.arange(1200)) * 1e-5, level], info, verbose="error")
    raw.save(tmp_path / "a_raw.fif", verbose="error")
    recording = read_recording(tmp_path / "a_raw.fif")
    assert [event.name for event in recording.events] == ["1", "2"]
    trials = find_trials(recording, {"0": "rest", "1": "left"})
    assert trials == (("rest", 0, 300), ("left", 300, 600), ("rest", 600, 900))


def test_zero_between_pulses_begins_when_their_trials_end(inputs):
    recording, events = read_recording(inputs / "trigger_pulse.csv"), {"0": "rest", "1": "left"}
    assert find_trials(recording, events, 2.5)[1:3] == (("left", 50, 300), ("rest", 300, 450))
    with pytest.raises(InputError, match="set 'trial_s'"):
        find_trials(recording, events)


def test_numbers_match_by_value():
    recording = marked("1.000", "1e0", "10", "Stimulus/S  2", "Stimulus/S  3", "Response/R  3")
    assert labels(recording, {"1": "left", "2": "up", "S 3": "down"}) == ["left"] * 2 + [
        "up",
        "down",
    ]
    with pytest.raises(InputError, match="any of Response/R  3, Stimulus/S  3"):
        labels(recording, {"3": "left"})
    with pytest.raises(InputError, match="has no mark 1"):
        labels(marked("marker/1"), {"1": "left"})


def test_patterns():
    recording = marked("a*", "ab", "[x] 1", "note/ab", "BAD_ab")
    assert labels(recording, {"a*": "up"}) == ["up"]
    assert labels(recording, {"*b": "up", "[x] ?": "down"}) == ["up", "down"]
    assert labels(recording, {"*a*": "up", "ab": "left"}) == ["up", "left"]
    with pytest.raises(InputError, match="the mark ab fits both"):
        labels(recording, {"a?": "up", "*b": "down"})
    with pytest.raises(InputError, match="has no mark"):
        labels(marked("a" * 5000), {"*a" * 50 + "*b": "up"})


def test_json_marks_of_two_kinds_are_not_guessed_at():
    with pytest.raises(InputError, match="by a pattern"):
        labels(marked('{"cue": "up", "is": "start"}', '{"cue": "up", "is": "end"}'), {})


def test_a_labelled_file_is_cut_at_its_breaks():
    recording = marked(("BAD_break", 45, 0), "left")
    item = mark_trials(recording, ListedRecording("a", trial_s=40, label="up"))
    assert item.trials == (("up", 0, 4000), ("up", 4500, 8500))


def test_labelled_files_are_held_out_in_stretches_or_whole(inputs, tmp_path):
    assert dataset(inputs / "file_per_class.yaml").trial_folds == (0, 0, 1, 1, 2) * 2
    for label in ("left", "right"):
        top, *rows = (inputs / f"only_{label}.csv").read_text().splitlines(True)
        (tmp_path / f"{label}1.csv").write_text(top + "".join(rows[:900]))
        (tmp_path / f"{label}2.csv").write_text(top + "".join(rows[900:]))
    config = tmp_path / "c.yaml"
    parse(config, "recordings: [{path: l*, label: left}, {path: r*, label: right}]")
    assert dataset(config, "method=csp_lda").trial_folds == (0, 0, 0, 1, 1) * 2
    windows = load_windows(config, "csp", CalibrationOptions(), ReadOptions())
    assert windows.classes == {"left": 10, "right": 10}
    assert "far too high" in " ".join(windows.warnings)


def test_wildcards(tmp_path, monkeypatch):
    names = (
        "r10.edf r2.edf ._r2.edf r2.json r2_events.tsv b/v.eeg b/v.vmrk b/s/eeg.bin b/s/task.bin"
    )
    for name in [*names.split(), "x[1].edf", "x1.edf"]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    (tmp_path / "b/v.vhdr").write_text("DataFile=v.eeg\nMarkerFile=v.vmrk\n")

    def found(text):
        return [(r.path.name, r.fold) for r in parse(tmp_path / "c.yaml", f"recordings: {text}")]

    everything = ["s", "v.vhdr", "r2.edf", "r10.edf", "x1.edf", "x[1].edf"]
    assert [name for name, _ in found("'**'")] == everything
    assert found("'x[1].edf'") == [("x[1].edf", None)]
    assert found("[{path: r*, fold: 0}, {path: r2.edf, fold: 1}]") == [
        ("r10.edf", 0),
        ("r2.edf", 1),
    ]
    with pytest.raises(InputError, match=r"no recording that matches \*.gdf"):
        found("'*.gdf'")
    monkeypatch.setattr("modules.recordings.recording_list.MAX_RECORDINGS", 3)
    with pytest.raises(InputError, match="matches 4 recordings, and the limit is 3"):
        found("'*.edf'")


def test_a_split_fif_is_one_recording(tmp_path):
    raw = mne.io.RawArray(np.zeros((4, 150_000)), mne.create_info(4, 1000, "eeg"), verbose="error")
    raw.save(tmp_path / "a_raw.fif", split_size="2MB", verbose="error")
    for name in ("b.fif", "b-1.fif"):
        raw.save(tmp_path / name, tmax=1, verbose="error")
    assert (tmp_path / "a_raw-1.fif").exists()
    found = find_recordings("*.fif", tmp_path)
    assert {path.name for path in found} == {"a_raw.fif", "b.fif", "b-1.fif"}


@pytest.mark.parametrize("name", ["graz_timing.edf", "json_markers.xdf"])
def test_a_draft_trains_from_another_folder(inputs, tmp_path, monkeypatch, name):
    monkeypatch.chdir(inputs)
    draft = CliRunner().invoke(app, ["info", name, "--config", "--set", "channel_names=a,b,c,1"])
    monkeypatch.chdir(tmp_path)
    (tmp_path / "c.yaml").write_text(draft.stdout)
    assert draft.stdout.count("guessed") == 2
    assert "6 times, usually" in draft.stdout
    data = dataset(tmp_path / "c.yaml", "method=csp_lda")
    assert (data.trial_counts, data.channels) == ({"left": 6, "right": 6}, ("a", "b", "c", "1"))
    assert np.median(data.trial_seconds) == 4


def test_a_draft_holds_any_text(tmp_path):
    names = ["a: b # c", 'it\'s "x"', "two\nlines", "<<", "*", "null", "${x}", "\\", "é\u2028\x1b!"]
    names += ["x" * 3000, "- [", "1", "01", "\U0001f600"]
    recording = replace(marked(*names), format="edf")
    (tmp_path / "a").touch()
    draft = draft_config(recording, tmp_path / "a", ReadOptions())
    assert len(yaml.safe_load(draft)["recordings"][0]["events"]) == len(names)
    (listed,) = parse(tmp_path / "c.yaml", draft.replace(":        #", ": up #"))
    assert labels(recording, listed.events) == ["up"] * len(names)
