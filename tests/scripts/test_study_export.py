import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import synaptick
from main.support.errors import InputError, SynaptickError
from modules.recordings.export import staging
from modules.recordings.labeled import load_labeled
from modules.recordings.recording_list import ListedRecording, RecordingList
from tests.support import synaptick_json

mne_bids = pytest.importorskip("mne_bids")

QUESTIONS = {"effort": {"text": "How hard was it?", "scale": [1, 7], "labels": ["Easy", "Hard"]}}


@pytest.fixture(scope="module")
def sessions(tmp_path_factory):
    root = tmp_path_factory.mktemp("sessions")
    words = "run", "demo/closed_loop", "--fast", "--inline", "--headless", "--seconds", "12"
    synaptick_json(*words, "--out", root / "session")
    return root / "session"


def add_block(folder, session, visit, step, condition, status="completed", subject=None):
    """Add an attempt to a subject's folder: a copy of `session` with a start of its own."""
    file = folder / "progress.json"
    progress = {"format": "synaptick-progress", "format_version": 1, "stand_in": True, "runs": []}
    progress = json.loads(file.read_text()) if file.exists() else progress
    progress["subject"] = subject or folder.name
    if len(progress["runs"]) < visit:
        run = {"number": visit, "protocol": "p", "digest": "", "settings": [], "day": "2025-01-01"}
        progress["runs"].append(run | {"steps": {}})
    record = progress["runs"][visit - 1]["steps"].setdefault(step, {"kind": "run", "attempts": []})
    record["attempts"].append(name := f"run{visit}_{step}_{len(record['attempts'])}")
    record |= {"status": status, "condition": condition, "answers": {"effort": visit + 2}}
    manifest = shutil.copytree(session, folder / name) / "session.json"
    started = f"2025-01-01T10:00:00.{len(list(folder.parent.glob('*/run*'))):03}+00:00"
    manifest.write_text(json.dumps(json.loads(manifest.read_text()) | {"started": started}))
    answers = {"format": "synaptick-answers", "format_version": 1, "questions": QUESTIONS}
    manifest.with_name("answers.json").write_text(json.dumps(answers))
    file.write_text(json.dumps(progress))
    return folder / name


@pytest.fixture
def study(tmp_path, sessions):
    for name, order in (("A", ("alone", "helped")), ("B", ("helped", "alone"))):
        for number, condition in enumerate(order, 1):
            add_block(tmp_path / "study" / name, sessions, 1, f"block_{number}", condition)
    return tmp_path / "study"


def table(file):
    return pd.read_csv(file, sep="\t", dtype=str, keep_default_na=False)


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def labeled(path):
    (item,) = load_labeled(RecordingList((ListedRecording(path),)))
    return item


def test_a_study_is_one_data_set_that_mne_bids_and_training_read(tmp_path, study, sessions):
    add_block(study / "A", sessions, 2, "block_1", "helped", "started")
    out = tmp_path / "out"
    result = synaptick_json("export", study / "A", study / "B", "--to", "bids", "--out", out)
    assert len(result["files"]) == 4
    assert "run2_block_1_0 is left out" in str(result["warnings"])
    people = table(out / "participants.tsv")
    assert people.condition_order.tolist() == ["alone, helped", "helped, alone"]
    assert people.stand_in.tolist() == ["true", "true"]
    assert table(out / "sub-B/ses-1/sub-B_ses-1_scans.tsv").effort.tolist() == ["3", "3"]
    described = json.loads((out / "sub-B/ses-1/sub-B_ses-1_scans.json").read_text())
    assert "How hard was it?" in described["effort"]["Description"]

    path = mne_bids.BIDSPath("B", "1", "bci", run=1, datatype="eeg", root=out)
    raw, session = mne_bids.read_raw_bids(path, verbose="error"), synaptick.open_session(sessions)
    assert np.allclose(raw.get_data().T * 1e6, session["eeg"]["eegbuffersignal"][:, :-1])
    base = str(path.fpath).removesuffix("eeg.vhdr")
    assert "10/20" in json.loads(Path(f"{base}eeg.json").read_text())["EEGPlacementScheme"]
    assert set(table(f"{base}events.tsv").condition) == {"helped"}
    names = json.loads(Path(f"{base}stim.json").read_text())["Columns"]
    track, ticks = pd.read_csv(f"{base}stim.tsv.gz", sep="\t", names=names), session["task"][:-1]
    assert len(track) == raw.n_times
    shown = track.iloc[ticks["eeg_step"].ravel() + 1]
    assert np.allclose(shown[["cursor_x", "cursor_y"]], ticks["decoded_pos"])
    assert np.allclose(shown[["target_x", "target_y"]], ticks["target_pos"], equal_nan=True)

    ours, original = labeled(path.fpath), labeled(sessions)
    assert ours.trials and (ours.trials, ours.groups) == (original.trials, original.groups)
    assert (ours.recording.subject, ours.recording.stand_in) == ("B", original.recording.stand_in)


def test_adding_keeps_every_file_and_the_owners_edits(tmp_path, study, sessions):
    out = synaptick.export(study / "A", out=tmp_path / "out").folder
    rows = "participant_id\tcity\r\nsub-A\tKöln\r\nsub-Z\tOslo\r\n"
    (out / "participants.tsv").write_text(rows, "utf-8-sig", newline="")
    (out / "README").write_text("Mine.\n")
    (out / "dataset_description.json").write_text('{"Name": "Mine"}')
    before = contents(out)
    add_block(study / "A", sessions, 2, "block_1", "helped")
    moved = study.rename(tmp_path / "moved")
    assert len(synaptick.export(moved / "A", moved / "B", out=out).added) == 3
    after = contents(out)
    assert [path.name for path in before if before[path] != after[path]] == ["participants.tsv"]
    people = table(out / "participants.tsv")
    assert people.city.tolist() == ["Köln", "Oslo", "n/a"]
    assert people.condition_order[0] == "alone, helped; helped"
    assert not synaptick.export(moved / "A", moved / "B", out=out).added
    assert contents(out) == after


def test_a_redone_block_is_added_and_the_old_one_marked(tmp_path, study, sessions):
    first = synaptick.export(study / "A", out=tmp_path / "out")
    add_block(study / "A", sessions, 1, "block_2", "helped")
    synaptick.export(study / "A", out=first.folder)
    scans = table(first.folder / "sub-A/ses-1/sub-A_ses-1_scans.tsv")
    assert scans.superseded.tolist() == ["false", "true", "false"]
    assert "superseded" in str(synaptick.read(first.files[1]).warnings)


def test_what_would_spoil_a_data_set_is_refused(tmp_path, study, sessions):
    out = synaptick.export(study / "A", out=tmp_path / "out").folder
    before = contents(out)
    person = replace(synaptick.read(synaptick.DEMO_RECORDING), stand_in="")
    with pytest.raises(InputError, match="never pooled"):
        synaptick.export(person, out=out)
    add_block(study / "namesake", sessions, 1, "block_1", "alone", subject="A")
    with pytest.raises(InputError, match="may be two people"):
        synaptick.export(study / "namesake", out=out)
    with pytest.raises(InputError, match="no BIDS data set that Synaptick can add to"):
        synaptick.export(study / "A", out=study / "B")
    with staging.claimed(out), pytest.raises(InputError, match="Another export"):
        synaptick.export(study / "B", out=out)
    assert contents(out) == before


def test_an_export_that_failed_while_moving_is_finished_by_the_next(tmp_path, study, monkeypatch):
    rename, out = Path.rename, tmp_path / "out"

    def fail_at_b(path, target):
        if path.name == "sub-B":
            raise OSError("unplugged")
        return rename(path, target)

    with monkeypatch.context() as patch, pytest.raises(SynaptickError, match="unplugged"):
        patch.setattr(Path, "rename", fail_at_b)
        synaptick.export(study / "A", study / "B", out=out)
    synaptick.export(study / "A", study / "B", out=out)
    assert len(list(out.rglob("*.vhdr"))) == 4 and not list(out.glob(".*"))
    assert table(out / "participants.tsv").participant_id.tolist() == ["sub-A", "sub-B"]


def test_similar_ids_stay_apart_in_a_folder_of_files(tmp_path, sessions):
    for number, name in enumerate(("P1", "p1", "P-1")):
        add_block(tmp_path / f"study/{number}", sessions, 1, "block", "alone", subject=name)
    exported = synaptick.export(sorted(tmp_path.glob("study/*")), to="csv", out=tmp_path / "out")
    assert len({file.name.lower() for file in exported.files}) == 3
    index = pd.read_csv(exported.folder / "recordings.csv")
    assert (index.subject.tolist(), set(index.effort)) == (["P1", "p1", "P-1"], {3})
    assert sorted(synaptick.read(exported.file).events) == sorted(synaptick.read(sessions).events)
