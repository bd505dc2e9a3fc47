"""BIDS data sets as people have them, and our own exports read again."""

import json
import shutil
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.recordings.export import FORMATS, export_recording
from modules.recordings.labeled import find_trials, load_labeled
from modules.recordings.reader import read_recording
from modules.recordings.recording import BREAK, Event, ReadOptions, Recording
from modules.recordings.recording_list import ListedRecording, RecordingList, find_recordings
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset

mne_bids = pytest.importorskip("mne_bids")

STEM = "sub-07_ses-a_task-mi_run-01"
CUES = tuple(Event(("left", "right")[i % 2], 4.0 * i, 3.0) for i in range(6))
EEG = Recording(
    np.random.default_rng(0).normal(0, 10, (3000, 4)).astype(np.float32),
    ("C3", "C4", "Cz", "Pz"),
    125.0,
    CUES,
)
OWN_MARKS = (Event("T1", 1.0, 2.0), Event("T2", 5.0, 2.0), Event("BAD_blink", 9.0, 1.0))


@pytest.fixture(scope="module")
def edf(tmp_path_factory):
    return export_recording(
        replace(EEG, events=OWN_MARKS), "edf", tmp_path_factory.mktemp("e")
    ).file


@pytest.fixture
def file(tmp_path, edf):
    (tmp_path / "sub-07/ses-a/eeg").mkdir(parents=True)
    (tmp_path / "dataset_description.json").write_text('{"Name": "test"}')
    return shutil.copy(edf, tmp_path / f"sub-07/ses-a/eeg/{STEM}_eeg.edf")


def beside(file, ending, text):
    path = file.with_name(f"{STEM}_{ending}")
    path.write_text(text.replace(" ", "\t"), encoding="utf-8-sig")
    return path


def dataset_of(path, channels=None, **options):
    labeled = load_labeled(RecordingList((ListedRecording(path),), channels))
    return build_dataset(labeled, TrainingOptions(method="csp_lda", **options))


@pytest.mark.parametrize("part", ["", "sub-01", "sub-01/eeg", "sub-01/eeg/sub-01_task-mi_eeg.edf"])
def test_the_shared_data_set_opens_from_any_level(shared_data, part):
    recording = read_recording(shared_data / "inputs/bids" / part)
    counts = Counter((name, duration_s) for name, _, duration_s in recording.events)
    assert counts == {("left", 3): 6, ("right", 3): 6}
    assert (recording.channels, recording.bad_channels) == (("C3", "C4", "Cz"), ("Cz",))
    assert "not EEG: Pz (EOG)" in recording.warnings[0]
    assert "as bad: Cz" in recording.warnings[1]


def test_several_recordings_are_listed(file, tmp_path):
    assert read_recording(tmp_path).path == read_recording(file.parents[1]).path == file
    shutil.copy(file, str(file).replace("run-01", "run-02"))
    with pytest.raises(InputError, match=r"(?s)holds 2 recordings.*run-01_eeg.edf.*run-02_eeg.edf"):
        read_recording(tmp_path)
    assert read_recording(beside(file, "events.tsv", "onset duration\n")).events == OWN_MARKS
    missing = file.with_name(file.name.replace("run-01", "run-03"))
    missing.symlink_to("nowhere")
    for pattern in ("sub-*", "sub-*/ses-a/eeg/*", "**"):
        found = find_recordings(pattern, tmp_path)
        assert (len(found), found[0], found[-1]) == (3, file, missing)
    shutil.rmtree(tmp_path / "sub-07")
    with pytest.raises(InputError, match="no EEG recording"):
        read_recording(tmp_path)


def test_events_count_once_and_every_naming_gives_trials(file):
    rows = "1 2 left 11\n5 n/a n/a 12\n7 0.008 n/a boundary\nn/a 1 left 11\n9 1 BAD_blink 3\n"
    beside(file, "events.tsv", "onset duration trial_type value\n" + rows)
    recording = read_recording(file)
    assert recording.events == (("left", 1, 2), ("12", 5, 0), (BREAK, 7, 0), OWN_MARKS[2])
    assert "not numbers: 1" in recording.warnings[0]
    for events in ({"T1": "up"}, {"11": "up"}, {"left": "up"}):
        assert find_trials(recording, events) == (("up", 125, 375),)
    with pytest.raises(InputError, match=r"left \(1\)"):
        find_trials(recording, {"T9": "up"})


def test_any_column_may_name_the_events(file):
    beside(file, "events.tsv", "onset duration trial_type hand\n1 2 cue left\n5 2 cue n/a\n")
    events = read_recording(file, ReadOptions(marker_column="hand")).events
    assert events == (("left", 1, 2), OWN_MARKS[2])


def test_a_table_may_be_saved_again_by_a_spreadsheet(file):
    text = 'Run 1;;\r\nOnset;Duration;Trial Type;\r\n1,5;2;"d\xe9but; 1";\r\n;;;\r\n'
    file.with_name(f"{STEM}_events.tsv").write_bytes(text.encode("cp1252"))
    assert read_recording(file).events[0] == ("d\xe9but; 1", 1.5, 2)


def test_a_stray_quote_swallows_no_rows(file):
    beside(file, "events.tsv", 'onset duration trial_type\n1 2 "left\n5 2 NA\n9 2 up"\n')
    names = [event.name for event in read_recording(file).events if not event.is_bad]
    assert names == ['"left', "NA", 'up"']


@pytest.mark.parametrize("note", ['"wide', '5" "far'])
def test_a_stray_quote_changes_no_other_row(file, note):
    rows = f'1 2 "left"\n5 2 right {note}\n7 1 down\n9 2 up 5" 6"\n'
    beside(file, "events.tsv", f"onset duration trial_type note place\n{rows}")
    names = [event.name for event in read_recording(file).events if not event.is_bad]
    assert names == ["left", "right", "down", "up"]


def test_a_table_with_shifted_cells_is_refused(file):
    beside(file, "events.tsv", "onset duration trial_type\n1 2 left hand\n5 2 right\n")
    with pytest.raises(InputError, match="more cells than there are headings"):
        read_recording(file)
    beside(file, "events.tsv", "").write_bytes(b"")
    assert read_recording(file).events == OWN_MARKS


def test_sidecars_are_inherited_and_the_nearest_wins(file, tmp_path):
    (tmp_path / "task-mi_events.tsv").write_text("onset\tduration\tvalue\n1\t2\troot\n")
    (tmp_path / "task-other_channels.tsv").write_text("name\ttype\nC3\tECG\n")
    (tmp_path / "task-mi_eeg.json").write_text('{"PowerLineFrequency": 50}')
    beside(file, "eeg.json", '{"SamplingFrequency": 250}')
    recording = read_recording(file)
    assert (recording.events[0].name, recording.channels) == ("root", EEG.channels)
    assert (recording.mains_hz, recording.subject) == (50, "07")
    assert "lacks 1 of the data file's marks" in recording.warnings[0]
    assert "rate of 250 Hz" in recording.warnings[1]
    (tmp_path / "sub-07/sub-07_run-1_events.tsv").write_text("onset\tvalue\n1\tnear\n")
    assert read_recording(file).events[0] == ("near", 1, 0)


def test_content_that_was_not_downloaded_is_named(file, tmp_path):
    store = tmp_path / ".git/annex/objects"
    store.mkdir(parents=True)
    file.symlink_to(file.rename(store / "key"))
    table = beside(file, "events.tsv", "onset value\n1 cue\n")
    assert read_recording(tmp_path).events[0].name == "cue"
    table.write_text("/annex/objects/MD5E-s1--0.tsv\n")
    with pytest.raises(InputError, match=r"events\.tsv is only a pointer"):
        read_recording(file)
    (store / "key").unlink()
    with pytest.raises(InputError, match=r"only a link.*datalad get"):
        read_recording(tmp_path)
    (store / "key").write_text("version https://git-lfs.github.com/spec/v1\n")
    with pytest.raises(InputError, match="only a pointer"):
        read_recording(file)


def test_mutated_sidecars_give_the_recording_or_name_the_table(file):
    texts = {
        "events.tsv": "onset duration trial_type value\n1e1 2 left 1\n5 n/a BAD_x 2\n",
        "channels.tsv": "name type status\nC3 EEG bad\nC4 EOG good\n",
        "eeg.json": '{"PowerLineFrequency": 50, "SamplingFrequency": [125]}',
    }
    rng = np.random.default_rng(0)
    for _ in range(60):
        for ending, text in texts.items():
            data = np.frombuffer(text.replace(" ", "\t").encode(), np.uint8).copy()
            data[rng.integers(len(data), size=2)] = rng.choice(list(b'\0\xff\t\n\r"9e-,'), 2)
            file.with_name(f"{STEM}_{ending}").write_bytes(data.tobytes())
        try:
            assert len(read_recording(file).samples) == 3000
        except InputError as error:
            assert ".tsv" in str(error)


def test_training_leaves_out_a_bad_channel_unless_it_is_named(tmp_path):
    export = export_recording(replace(EEG, bad_channels=("Cz",), mains_hz=50.0), "bids", tmp_path)
    dataset = dataset_of(tmp_path)
    assert dataset.channels == ("C3", "C4", "Pz")
    assert "left out of the decoder: Cz" in str(dataset.warnings)
    assert dataset.filter.mains_hz == 50
    chosen = dataset_of(tmp_path, ("C3", "Cz"), mains_hz=50.0)
    assert chosen.channels == ("C3", "Cz")
    assert "mains" not in str(chosen.warnings).replace(str(tmp_path), "")
    assert read_recording(tmp_path, ReadOptions(channel_names=tuple("abcd"))).bad_channels == ("c",)

    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(export.file), verbose="error")
    assert raw.info["bads"] == ["Cz"]
    assert list(raw.annotations.description) == [cue.name for cue in CUES]
    assert json.loads(export.file.with_suffix(".json").read_text())["Manufacturer"] == "n/a"
    assert not [f for f in tmp_path.rglob("*.json") if b"Brain Products" in f.read_bytes()]


@pytest.mark.parametrize("stand_in", ["", "virtual board"])
@pytest.mark.parametrize("to", FORMATS)
def test_a_stand_in_is_known_from_the_data_file_alone(tmp_path, to, stand_in):
    export = export_recording(replace(EEG, stand_in=stand_in), to, tmp_path / "out")
    assert read_recording(export.file).events == CUES
    assert dataset_of(export.file).stand_in == stand_in
    for part in export.file.parent.glob(f"{export.file.stem}.*"):
        shutil.copy(part, tmp_path)
    assert read_recording(tmp_path / export.file.name).stand_in == stand_in
