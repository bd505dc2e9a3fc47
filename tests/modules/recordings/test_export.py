import csv
import errno
import json
import sys
from dataclasses import replace
from datetime import datetime, timedelta, timezone
from pathlib import Path

import mne
import numpy as np
import pytest

from main.support.errors import InputError, SynaptickError
from modules.recordings.export import FORMATS, export_recording, recording_to_raw
from modules.recordings.reader import read_recording
from modules.recordings.recording import GAP, Event, Recording
from tests.support import synaptick_json

mne_bids = pytest.importorskip("mne_bids")

STARTED = datetime(2024, 3, 1, 9, 30, tzinfo=timezone(timedelta(hours=-8)))
EVENTS = (
    Event("left", 0.0, 2.0),
    Event("hit", 1.2, 0.0),
    Event("right", 2.0, 1.4),
    Event(GAP, 2.0, 0.2),
)


def make(count=1073, rate_hz=125.0, **changes):
    """EEG on electrode offsets of tens of millivolts, with one flat channel."""
    noise = np.random.default_rng(0).normal(0, 20, (count, 3)) * [1, 1, 0]
    samples = (noise + np.array([48_000, -31_000, 187_500])).astype(np.float32)
    recording = Recording(samples, ("C3", "t3", "Aux"), rate_hz, EVENTS, started=STARTED)
    return replace(recording, **changes)


def read_back(export):
    if export.file.suffix == ".vhdr":
        path = mne_bids.get_bids_path_from_fname(export.file)
        return mne_bids.read_raw_bids(path, verbose="error")
    return mne.io.read_raw(export.file, verbose="error")


def events_of(raw):
    marks = raw.annotations
    times = (marks.onset.round(5).tolist(), marks.duration.round(5).tolist())
    return sorted(zip(marks.description, *times, strict=True))


def rows_of(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.reader(file))


@pytest.mark.parametrize("events", [EVENTS, ()])
@pytest.mark.parametrize("to", ["bids", "edf", "fif"])
def test_an_export_reads_back_in_mne(tmp_path, to, events):
    recording = make(events=events, stand_in="simulated", mains_hz=50.0)
    export = export_recording(recording, to, tmp_path / "out", "P7")
    raw = read_back(export)
    assert (raw.ch_names, raw.info["sfreq"]) == (["C3", "t3", "Aux"], 125)
    error_uv = np.abs(raw.get_data().T * 1e6 - recording.samples).max()
    assert error_uv <= export.resolution_uv + 1e-3
    assert export.resolution_uv < {"bids": 0.02, "edf": 0.003, "fif": 1e-9}[to]
    facts = [("note/Synaptick facts (mains_hz=50.0)", 0, 0)] if to == "edf" else []
    assert events_of(raw) == sorted([*events, *facts])
    assert raw.info["meas_date"] == STARTED
    assert raw.info["subject_info"]["his_id"].removeprefix("sub-") == "P7"
    assert to == "edf" or raw.info["line_freq"] == 50
    assert "stand-in" in (export.folder / "README").read_text(encoding="utf-8")
    assert not export.warnings
    assert list(tmp_path.iterdir()) == [export.folder]


def test_fif_gives_back_the_very_float32(tmp_path):
    raw = read_back(export_recording(make(), "fif", tmp_path))
    assert np.array_equal((raw.get_data().T * 1e6).astype(np.float32), make().samples)


def test_only_known_electrodes_get_a_position():
    places = [channel["loc"][0] for channel in recording_to_raw(make()).info["chs"]]
    assert places[1] < places[0] < 0
    assert np.isnan(places[2])


@pytest.mark.parametrize("to", ["bids", "edf", "fif"])
def test_awkward_names_survive_or_are_reported(tmp_path, to):
    channels = ("Électrode, très longue 1", "Électrode, très longue 2", "左\t:")
    events = (Event("左手: a,b;c", 1.0, 1.0), Event("two\nlines", 2.0, 0.0), Event("7", 3.0, 0.0))
    export = export_recording(make(channels=channels, events=events), to, tmp_path)
    raw = read_back(export)
    expected = {
        "bids": [*channels[:2], "左 :"],
        "edf": ["Electrode, tres", "Electrode, tre-2", "_ :"],
        "fif": ["Electrode, tres longue 1", "Electrode, tres longue 2", "_ :"],
    }
    assert raw.ch_names == expected[to]
    hand = "&#24038;&#25163;: a,b;c" if to == "fif" else "左手: a,b;c"
    assert list(raw.annotations.description) == [hand, "two lines", "7"]
    assert to != "fif" or hand in export.warnings[1]
    assert [note.split()[0] for note in export.warnings] == ["Channels", "Events"]


@pytest.mark.parametrize(
    ("count", "rate_hz", "written"),
    [(1009, 125.0, 1009), (1009, 250.0, 1009), (1009, 256.0, 1024), (1009, 250.375, 2003)],
)
def test_edf_pads_only_when_it_must_and_says_so(tmp_path, count, rate_hz, written):
    export = export_recording(make(count, rate_hz), "edf", tmp_path)
    raw = read_back(export)
    padding = [at for name, at, _ in events_of(raw) if name == "BAD_ACQ_SKIP"]
    assert raw.info["sfreq"] == rate_hz
    assert raw.n_times == written
    assert [round(at * raw.info["sfreq"]) for at in padding] == [count] * (written > count)
    assert bool(padding) == bool(export.warnings) == (written > count)


def test_edf_keeps_events_on_their_samples_at_a_rate_it_cannot_state(tmp_path):
    recording = make(90_000, 250.37, events=(Event("left", 89_000 / 250.37, 0.0),))
    export = export_recording(recording, "edf", tmp_path)
    raw = read_back(export)
    assert raw.annotations.onset[0] * raw.info["sfreq"] == pytest.approx(89_000, abs=0.01)
    assert "cannot state 250.37 Hz" in export.warnings[0]


def test_edf_warns_of_a_coarse_channel(tmp_path):
    recording = make()
    recording.samples[5, 0] = -187_500
    export = export_recording(recording, "edf", tmp_path)
    assert export.resolution_uv == pytest.approx(3.6, abs=0.05)
    assert "range: C3 (3.6 uV)." in export.warnings[0]


def test_csv_is_exact_and_keeps_formulas_as_text(tmp_path):
    events = (*EVENTS, Event(' =HYPERLINK("a","b")', 4.0, 0.5))
    recording = make(channels=("=1+1", "@a,b", "Cz"), events=events)
    recording.samples[:, 2] = np.random.default_rng(1).lognormal(0, 10, 1073)
    header, *rows = rows_of(export_recording(recording, "csv", tmp_path).file)
    assert header == ["time_s", "'=1+1 (uV)", "'@a,b (uV)", "Cz (uV)", "marker"]
    assert np.array_equal(np.array([row[1:-1] for row in rows], np.float32), recording.samples)
    formula = '\'=HYPERLINK("a","b")'
    markers = {row[0]: row[-1] for row in rows if row[-1]}
    assert markers == {"0.0": "left", "1.2": "hit", "2.0": f"{GAP}|right", "4.0": formula}
    assert rows_of(tmp_path / "events.csv")[-2:] == [
        ["2.0", "1.4", "right"],
        ["4.0", "0.5", formula],
    ]


@pytest.mark.parametrize("rate_hz", [125.0, 256.0, 250.3])
def test_csv_comes_back_with_its_durations(tmp_path, rate_hz):
    odd = [Event(name, 3.0, 0.25) for name in ("=a,b", "x|y")]
    events = (*EVENTS, *odd, Event("0", 3.5, 0.1), Event("2.50", 4.0, 0.125))
    back = read_recording(
        export_recording(make(1073, rate_hz, events=events), "csv", tmp_path).file
    )
    assert sorted(back.events) == sorted(events)


def test_an_events_file_may_be_saved_again_by_a_spreadsheet(tmp_path):
    events = (Event("d\xe9but", 0.4, 1.25),)
    file = export_recording(make(events=events), "csv", tmp_path).file
    text = "Name;Onset_s;Duration_s;\r\nd\xe9but;0,4;1,25;\r\n;;;\r\n"
    (tmp_path / "events.csv").write_bytes(text.encode("cp1252"))
    assert read_recording(file).events == events


@pytest.mark.parametrize(
    ("old", "new"), [("1.2,", "1.6,"), ("left", "up"), (",1.4,", ",nan,"), ("onset_s", "onset")]
)
def test_an_events_file_that_does_not_fit_is_not_believed(tmp_path, old, new):
    file, listed = export_recording(make(), "csv", tmp_path).file, tmp_path / "events.csv"
    listed.write_text(listed.read_text().replace(old, new))
    back = read_recording(file)
    assert sorted(back.events) == sorted(event._replace(duration_s=0) for event in EVENTS)
    assert "events.csv is ignored" in back.warnings[0]
    assert "events.csv" not in str(read_recording(file.rename(tmp_path / "other.csv")).warnings)


@pytest.mark.parametrize("to", ["bids", "edf", "fif"])
def test_events_are_cut_to_the_samples(tmp_path, to):
    events = (Event("early", -1, 2), Event("long", 3, 9), Event("end", 4, 0), Event("late", 5, 0))
    export = export_recording(make(500, events=events), to, tmp_path)
    assert events_of(read_back(export)) == [("early", 0, 1), ("end", 3.992, 0), ("long", 3, 1)]
    assert "outside the samples: 1" in export.warnings[0]


def test_an_anonymized_edf_export_no_longer_names_its_subject(tmp_path):
    import edfio

    edf = edfio.read_edf(export_recording(make(subject="Margaret"), "edf", tmp_path / "a").file)
    edf.anonymize()
    assert b"Margaret" not in edf.to_bytes()


def test_a_subject_is_never_a_path(tmp_path):
    export = export_recording(make(), "bids", tmp_path / "a/out", "../../Zoë")
    label = export.subject
    assert label.isalnum() and label.startswith("Zoe")
    assert export.file == export.folder / f"sub-{label}/eeg/sub-{label}_task-bci_eeg.vhdr"
    with pytest.raises(InputError, match="letters and digits"):
        export_recording(make(), "bids", tmp_path / "b", "..")
    assert [path.name for path in tmp_path.iterdir()] == ["a"]


def test_nothing_is_overwritten_and_the_session_is_only_read(tmp_path):
    (tmp_path / "eeg.csv").write_text("mine")
    with pytest.raises(InputError, match="not empty"):
        export_recording(make(), "csv", tmp_path)
    with pytest.raises(InputError, match="inside the session"):
        export_recording(make(path=tmp_path), "csv", tmp_path / "out")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_failed_export_leaves_nothing(tmp_path, monkeypatch):
    def fill_the_disk(recording, folder, subject):
        (folder / "eeg.csv").write_text("time_s")
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setitem(FORMATS, "csv", fill_the_disk)
    with pytest.raises(SynaptickError, match="No space left"):
        export_recording(make(), "csv", tmp_path / "out")
    with pytest.raises(InputError, match="cannot hold the channel C3"):
        export_recording(make(samples=np.full((9, 3), np.nan, np.float32)), "edf", tmp_path / "out")
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("to", "package"), [("edf", "edfio"), ("bids", "pybv")])
def test_a_missing_extra_gives_the_install_command(tmp_path, monkeypatch, to, package):
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(InputError, match=r"pip install .*\[export\]"):
        export_recording(make(), to, tmp_path)


def test_the_command_exports_to_a_new_folder_by_default(tmp_path, shared_data):
    result = synaptick_json("export", shared_data / "raspy/session", "--to", "edf", cwd=tmp_path)
    (folder,) = (tmp_path / "data/raspy/exports").iterdir()
    raw = mne.io.read_raw(folder / "eeg.edf", verbose="error")
    assert result["folder"] == str(folder)
    assert result["samples"] == raw.n_times == 1073
    assert result["events"] == dict.fromkeys(raw.annotations.description, 1)


@pytest.mark.parametrize("to", FORMATS)
def test_an_export_gives_its_facts_back(tmp_path, to):
    muted = (Event("C3", 0.0, 2.0), Event("t3", 4.0, 1.6))
    facts = {"mains_hz": 50.0, "rail_uv": 375_000.0, "late_channels": ("C3", "t3"), "muted": muted}
    facts |= {"subject": "P07", "stand_in": "simulated"}
    back = read_recording(export_recording(make(1000, **facts), to, tmp_path).file)
    spans = tuple((name, round(at, 4), round(lasts, 4)) for name, at, lasts in back.muted)
    assert {key: getattr(back, key) for key in facts} | {"muted": spans} == facts
    assert sorted(event.name for event in back.events) == sorted(event.name for event in EVENTS)


@pytest.mark.parametrize("to", FORMATS)
def test_a_given_subject_leaves_no_trace_of_the_recordings_own(tmp_path, to):
    export = export_recording(make(subject="Margaret"), to, tmp_path, "S1")
    assert read_recording(export.file).subject == "S1"
    assert not any(b"Margaret" in p.read_bytes() for p in tmp_path.rglob("*") if p.is_file())


def test_bids_keeps_people_apart_and_guesses_no_mains(tmp_path):
    people = ("P11", "P1-1", "P1_1", "左", "右")
    exports = [export_recording(make(subject=p), "bids", tmp_path / p) for p in people]
    assert len({export.file.name for export in exports}) == len(people)
    assert exports[0].file.name.startswith("sub-P11_")
    sidecar = json.loads(exports[0].file.with_suffix(".json").read_text("utf-8"))
    assert sidecar["PowerLineFrequency"] == "n/a"


@pytest.mark.parametrize("to", FORMATS)
def test_the_frequencies_come_back_and_start_no_flicker_in_playback(tmp_path, to):
    flicker_hz = {"up": 21.0, "left": 13.25}
    found = read_recording(export_recording(make(flicker_hz=flicker_hz), to, tmp_path).file)
    assert found.flicker_hz == flicker_hz
    assert "flicker_hz" not in found.stream_info


@pytest.mark.parametrize("to", ["edf", "fif", "csv"])
def test_repeating_an_export_that_was_cut_while_moving_completes_it(tmp_path, monkeypatch, to):
    rename = Path.rename

    def stop_at_the_eeg(path, target):
        if path.name.startswith("eeg"):
            raise KeyboardInterrupt
        return rename(path, target)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "rename", stop_at_the_eeg)
        for name in ("same", "other"):
            with pytest.raises(KeyboardInterrupt):
                export_recording(make(), to, tmp_path / name)
    export = export_recording(make(), to, tmp_path / "same")
    with pytest.raises(InputError, match="held another export"):
        export_recording(make(count=900), to, tmp_path / "other")
    for file in (export.file, tmp_path / "other" / export.file.name):
        eeg = make().samples[:, :2]  # The third channel is not EEG.
        np.testing.assert_allclose(read_recording(file).samples[:, :2], eeg, atol=0.01)


def test_no_cell_of_a_bids_table_is_a_formula(tmp_path):
    events = (Event("=1+1", 1.0, 0.0), Event("@sum", 2.0, 0.0), Event("'=x", 3.0, 0.0))
    recording = make(events=events, channels=("C3", "=C4", "Cz"))
    export = export_recording(recording, "bids", tmp_path / "out")
    for table in export.folder.rglob("*.tsv"):
        cells = table.read_text("utf-8").replace("\n", "\t").split("\t")
        assert not [cell for cell in cells if cell.startswith(("=", "@"))]
    assert read_recording(export.file).events == events


@pytest.mark.parametrize("to", ["bids", "edf", "fif"])
def test_a_recording_of_many_blocks_is_read_as_mne_reads_it_whole(tmp_path, to):
    file = export_recording(make(count=200_125), to, tmp_path / "out").file
    whole = mne.io.read_raw(file, preload=True, verbose="error").get_data(units="uV").T
    found = read_recording(file)
    np.testing.assert_allclose(found.samples, whole[:, :2], rtol=1e-7)
    np.testing.assert_allclose(found.samples, make(count=200_125).samples[:, :2], atol=0.01)
