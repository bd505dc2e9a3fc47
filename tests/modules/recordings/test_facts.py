"""The facts that a file gives, and the files that would otherwise open with a wrong result."""

import gzip
import json
from collections import Counter
from dataclasses import replace

import edfio
import mne
import numpy as np
import pytest

from main.support.errors import InputError
from modules.brainflow_boards import board_shim
from modules.recordings.cues import find_trials
from modules.recordings.options import options_from_settings
from modules.recordings.quality import quality_warnings
from modules.recordings.reader import checked_recording, pick_channels, read_recording
from modules.recordings.recording import GAP, Event, ReadOptions, Recording
from tests.support import synaptick, synaptick_json

NOISE = np.random.default_rng(0).normal(0, 10, (5000, 2))
SECONDS = np.arange(len(NOISE)) / 250


def with_hum(mains_hz):
    return NOISE + 40 * np.sin(2 * np.pi * mains_hz * SECONDS)[:, None]


def write_csv(path, headings, *columns):
    np.savetxt(path, np.column_stack(columns), "%.6f", ",", header=headings, comments="")
    return path


def write_edf(path, columns, unit="uV", patient=None, **options):
    signals = [
        edfio.EdfSignal(values, 250, label=name, physical_dimension=unit, **options)
        for name, values in columns.items()
    ]
    edfio.Edf(signals, patient=patient).write(path)
    return path


@pytest.fixture
def verdicts(shared_data):
    return shared_data / "inputs/verdicts"


def test_info_shows_a_daisys_facts_under_the_names_given(shared_data):
    path, names = shared_data / "openbci/brainflow_daisy16_write_file.csv", "abcdefghijklmnop"
    found = synaptick_json("info", path, "--set", f"channel_names={','.join(names)}")
    assert (found["mains_hz"], found["rail_uv"]) == (50, 187_500)
    assert (found["late_channels"], found["stand_in"]) == (list(names[8:]), "")


def test_a_cyton_at_a_lower_gain_has_no_known_rail(shared_data):
    assert read_recording(shared_data / "openbci/gui_v5_daisy16_short.txt").rail_uv is None


def test_the_synthetic_board_is_a_stand_in_and_no_cyton(tmp_path):
    board = board_shim.BoardShim.get_board_descr(board_shim.BoardIds.SYNTHETIC_BOARD)
    table = np.random.default_rng(0).normal(0, 10, (600, board["num_rows"]))
    table[:, board["package_num_channel"]] = np.arange(600) % 256
    table[:, board["timestamp_channel"]] = 1.7e9 + SECONDS[:600]
    table[:, board["marker_channel"]] = 0
    found = read_recording(write_csv(tmp_path / "a.csv", "", table))
    assert (found.stand_in, found.rail_uv, found.late_channels) == ("synthetic board", None, ())


@pytest.mark.parametrize("mains_hz", [50, 60, None])
def test_unstated_mains_is_measured_and_never_guessed(tmp_path, mains_hz):
    path = write_csv(tmp_path / "a.csv", "time_s,C3,C4", SECONDS, with_hum(mains_hz or 0))
    assert read_recording(path).mains_hz == mains_hz


@pytest.mark.parametrize(("code", "subject"), [("sub-P07", "P07"), ("MCH-0234567", None)])
def test_a_fif_file_states_its_mains_and_subject(tmp_path, code, subject):
    info = mne.create_info(["C3", "C4"], 250, "eeg")
    info["line_freq"], info["subject_info"] = 50, {"his_id": code}
    mne.io.RawArray(NOISE.T * 1e-6, info, verbose="error").save(tmp_path / "a_raw.fif")
    found = read_recording(tmp_path / "a_raw.fif")
    assert (found.mains_hz, found.subject) == (50, subject)


@pytest.mark.parametrize(("code", "subject"), [("sub-P07", "P07"), ("MCH-0234567", None)])
def test_an_edf_gives_a_studys_code_and_not_a_hospitals(tmp_path, code, subject):
    patient = edfio.Patient(code=code, name="Ann")
    path = write_edf(tmp_path / "a.edf", {"C3": NOISE[:, 0]}, patient=patient)
    assert read_recording(path).subject == subject


@pytest.mark.parametrize(
    ("values", "limits", "rail_uv"),
    [
        (NOISE[:, 0], (-3200, 3200), 3200),
        (np.clip(NOISE[:, 0] * 20, -200, 200), (-200, 200), 200),
        (NOISE[:, 0], None, None),
        (NOISE[:, 0], (-40, 40), None),
    ],
)
def test_an_edfs_range_is_a_rail_unless_it_was_fitted(tmp_path, values, limits, rail_uv):
    path = write_edf(tmp_path / "a.edf", {"C3": values}, physical_range=limits)
    assert read_recording(path).rail_uv == rail_uv


def test_an_offset_is_railed_only_on_an_amplifier_whose_rail_it_is():
    recording = Recording((NOISE + 180_000).astype(np.float32), ("C3", "C4"), 250)
    assert quality_warnings(recording) == []
    assert quality_warnings(replace(recording, rail_uv=187_500))[0].startswith("Railed: C3")


def test_facts_follow_the_channels_that_are_picked():
    muted = (Event("T3", 1, 2), Event("RAW_C4", 3, 1))
    recording = Recording(NOISE, ("T3", "RAW_C4"), 250, late_channels=("RAW_C4",), muted=muted)
    picked = pick_channels(recording, ["C4"])
    assert (picked.late_channels, picked.muted) == (("C4",), (Event("C4", 3, 1),))
    assert pick_channels(recording, ["T7"]).late_channels == ()


@pytest.mark.parametrize("suffix", ["csv", "edf"])
def test_emotivs_interpolated_samples_are_a_gap(tmp_path, suffix):
    counter, flag, held = np.arange(5000.0) % 128, np.zeros(5000), NOISE.copy()
    flag[500:525], held[500:525] = 1, NOISE[499]
    path = tmp_path / f"a.{suffix}"
    if suffix == "csv":
        headings = "Timestamp,EEG.Counter,EEG.Interpolated,EEG.AF3,EEG.T7"
        write_csv(path, headings, SECONDS, counter, flag, NOISE)
    else:
        write_edf(path, {"INTERPOLATED": flag, "AF3": NOISE[:, 0], "T7": NOISE[:, 1]})
    found = read_recording(path)
    assert found.events == (Event(GAP, 2, 0.1),)
    np.testing.assert_allclose(found.samples, held, atol=0.01)


def test_arrival_stamps_with_unseen_losses_need_the_rate(tmp_path):
    kept = np.random.default_rng(1).random(5000) > 0.068
    arrivals = 1.6e9 + np.ceil(SECONDS * 10) / 10
    path = write_csv(tmp_path / "a.csv", "time,C3,C4", arrivals[kept], with_hum(50)[kept])
    refused = synaptick("info", path)
    assert refused.returncode == 2
    assert "rate_hz=250" in refused.stderr
    assert read_recording(path, ReadOptions(rate_hz=250)).rate_hz == 250


@pytest.mark.parametrize("rate_hz", [300, 400, 600, 1200])
def test_stamps_that_are_rounded_to_milliseconds_give_the_rate(tmp_path, rate_hz):
    stamps = np.round(np.arange(len(NOISE)) / rate_hz, 3)
    path = write_csv(tmp_path / "a.csv", "time,C3,C4", stamps, NOISE)
    assert read_recording(path).rate_hz == rate_hz


def test_the_hum_shows_that_a_usual_rate_is_the_wrong_one(tmp_path):
    arrivals = 1.6e9 + np.ceil(np.arange(5000) / 220 * 10) / 10
    path = write_csv(tmp_path / "a.csv", "time,C3,C4", arrivals, with_hum(50))
    with pytest.raises(InputError, match=r"220 a second.*rate_hz=250"):
        read_recording(path)


@pytest.mark.parametrize(
    ("stated", "true", "scale"), [("uV", "V", 1e-6), ("V", "uV", 1), ("uV", "nV", 1e3)]
)
def test_a_unit_that_cannot_be_right_is_refused_until_one_is_given(tmp_path, stated, true, scale):
    edf = write_edf(tmp_path / "a.edf", {"C3": NOISE[:, 0] * scale}, stated)
    csv = tmp_path / "a.csv"
    rows = np.column_stack([SECONDS, NOISE[:, 0] * scale])
    np.savetxt(csv, rows, "%.9g", ",", header=f"time_s,C3 ({stated})", comments="")
    for path in (edf, csv):
        with pytest.raises(InputError, match=f"--set unit={true}"):
            read_recording(path)
        found = checked_recording(read_recording(path, ReadOptions(unit=true)))
        np.testing.assert_allclose(found.samples[:, 0], NOISE[:, 0], atol=0.05)


def test_an_array_in_volts_is_refused():
    with pytest.raises(InputError, match="Convert the samples to microvolts"):
        checked_recording(Recording(NOISE * 1e-6, ("C3", "C4"), 250))


@pytest.mark.parametrize("head", [b"t,\xc2\xb5V\n", bytes.fromhex("00000064 0000001f 00000014")])
def test_a_huge_gzip_is_refused_from_its_start(tmp_path, head):
    # What follows is not gzip at all, so reading on would give another message.
    start = gzip.compress(head + b"0,1\n" * 6_000_000, 6)
    (tmp_path / "a.gz").write_bytes(start + np.random.default_rng(0).bytes(1 << 20))
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        read_recording(tmp_path / "a.gz")


@pytest.mark.parametrize(
    ("name", "settings", "shape", "rate_hz", "events"),
    [
        ("emotiv_labels_line.csv", [], (640, 5), 128, {"7": 1, "8": 1}),
        ("emotiv_dated_version.edf", [], (640, 5), 128, {"7": 1, "8": 1}),
        ("emotiv_sync_channel.edf", [], (640, 5), 128, {"7": 1, "8": 1}),
        ("muselsl_unheaded_marker.csv", [], (1200, 4), 256, {"1": 2, "2": 1}),
        ("muse_row_number_stamps.csv", ["rate_hz=256"], (1024, 4), 256, {}),
        ("nanovolts.easy", ["eeg_columns=1-8"], (1000, 8), 500, {}),
    ],
)
def test_other_programs_files(verdicts, name, settings, shape, rate_hz, events):
    found = read_recording(verdicts / name, options_from_settings(settings))
    marks = Counter(event.name for event in found.events)
    assert (found.samples.shape, found.rate_hz, marks) == (shape, rate_hz, events)
    assert found.samples.std(axis=0).max() < 100


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("muse_row_number_stamps.csv", "Give it with rate_hz"),
        ("openvibe_header.ov", "OpenViBE.*CSV"),
    ],
)
def test_a_refusal_says_what_to_do(verdicts, name, message):
    with pytest.raises(InputError, match=message):
        read_recording(verdicts / name)


def test_trials_that_gdf_marks_as_rejected_are_left_out(verdicts):
    path, classes = verdicts / "graz_rejected.edf", {"769": "left", "770": "right"}
    marks = edfio.read_edf(path).annotations
    rejected = [mark.onset for mark in marks if mark.text == "1023"]
    cues = [mark.onset for mark in marks if mark.text in classes]
    good = [cue for cue in cues if not any(0 <= cue - at < 4 for at in rejected)]
    trials = find_trials(read_recording(path), classes, 4)
    assert [trial.start / 128 for trial in trials] == good
    assert len(good) == 12


def test_a_draft_explains_gdfs_unknown_cue(verdicts):
    draft = synaptick("info", verdicts / "graz_unknown.edf", "--config").stdout
    assert "cue of unknown class, whose labels are not in the file" in draft


def test_the_starter_plays_a_file_with_prefixed_names(verdicts, tmp_path):
    words = ["--input", verdicts / "prefixed_names.edf", "--set", "decoder=starter", "--seconds", 1]
    played = synaptick("demo", *words, "--json", cwd=tmp_path)
    assert json.loads(played.stdout)["status"] == "completed"
