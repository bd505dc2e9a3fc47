"""What real programs write besides clean rows, and channels that are wanted though not EEG."""

from collections import Counter

import mne
import numpy as np
import pytest
from scipy.io import savemat

from main.support.errors import InputError
from modules.recordings.reader import read_recording, with_channels
from modules.recordings.recording import GAP, Event, ReadOptions
from modules.recordings.stamps import judge_stamps
from Offline_EEGNet.scoring.evaluate_inputs import load_parts, parse_settings

ROWS = 600
EEG = np.random.default_rng(0).normal(0, 20, (ROWS, 4)).round(2)
RAW = "RAW_TP9,RAW_AF7,RAW_AF8,RAW_TP10"


@pytest.fixture
def read(tmp_path):
    def read(headings, rows):
        lines = [headings, *(",".join(map(str, row)) for row in rows)]
        (tmp_path / "run.csv").write_text("\n".join(lines).lstrip() + "\n")
        return read_recording(tmp_path / "run.csv")

    return read


def clock(row):
    return f"2025-07-01 14:56:{row / 256:06.3f}"


def marks(recording):
    return dict(Counter(event.name for event in recording.events))


@pytest.mark.parametrize("unknown", ["", "-Infinity"])
def test_mind_monitor_keeps_the_rows_before_its_first_band_powers(read, unknown):
    bands = ",".join(f"{band}_AF{i}" for band in ("Delta", "Theta") for i in range(4))
    rows = [[clock(i), *[unknown if i < 40 else 0.5] * 8, *EEG[i]] for i in range(ROWS)]
    rows.insert(0, [clock(0), *[""] * 12, "/muse/event/connected"])
    recording = read(f"TimeStamp,{bands},{RAW},Elements", rows)
    np.testing.assert_allclose(recording.samples, EEG, atol=1e-4)
    assert recording.events == (Event("/muse/event/connected", 0, 0),)


def test_mind_monitors_osc_recorder_has_marker_rows_too(read):
    rows = [[clock(i), *EEG[i]] for i in range(ROWS)]
    rows.insert(256, [clock(256), "", "", "", "", "/Marker/1"])
    rows.insert(300, [clock(299), "", "", "", "", ""])  # A mark whose text was deleted.
    recording = read(f"TimeStamp,{RAW},Marker", rows)
    assert len(recording.samples) == ROWS
    assert recording.events == (Event("/Marker/1", pytest.approx(1, abs=0.001), 0),)


@pytest.mark.parametrize("names", [RAW, RAW.replace("RAW_", "")])
@pytest.mark.parametrize("lost", ["", "NaN"])
def test_a_muses_lost_packet_is_a_gap(read, names, lost):
    rows, held = [[i / 256, *EEG[i]] for i in range(ROWS)], EEG.copy()
    for row in rows[256:268]:
        row[2] = lost
    held[256:268] = EEG[255]
    recording = read(f"timestamps,{names}", rows)
    np.testing.assert_allclose(recording.samples, held, atol=1e-4)
    assert recording.events == (Event(GAP, 1, 12 / 256),)
    with pytest.raises(InputError, match="no row with a number for every channel"):
        read(f"timestamps,{names}", [[*row[:2], lost, *row[3:]] for row in rows])


@pytest.mark.parametrize("pair", ["STATUS,TRIG", "MarkerValueInt,EEG.MarkerHardware"])
def test_an_unused_marker_column_gives_way_to_one_with_marks(read, pair):
    rows = [[i / 250, *EEG[i, :2], 0, 7 * (i == 500)] for i in range(ROWS)]
    recording = read(f"time,C3,C4,{pair}", rows)
    assert recording.events == (Event("7", 2, 0),)
    assert f"from the column {pair.split(',')[1]}, not" in " ".join(recording.warnings)


def test_unicorn_recorders_counter_shows_a_loss(read):
    rows = [[i / 250, *EEG[i, :2], i + 5 * (i >= 250)] for i in range(ROWS)]
    assert read("time,EEG 1,EEG 2,CNT", rows).events == (Event("BAD_break", 1, 0),)


@pytest.mark.parametrize(
    ("given", "names"), [("C3,Nz,FFC1h,CCP3h", "C3,Nz,FFC1h,CCP3h"), (",,,", "Ch1,Ch2,Ch3,Ch4")]
)
def test_openvibes_channels_may_have_10_5_names_or_none(read, given, names):
    rows = [[i / 128, i // 32, *EEG[i], "", "", ""] for i in range(ROWS)]
    rows[128][-3:] = 769, 1.0, 0
    recording = read(f"Time:128Hz,Epoch,{given},Event Id,Event Date,Event Duration", rows)
    assert (",".join(recording.channels), marks(recording)) == (names, {"769": 1})


def test_a_brainflow_board_may_leave_its_counter_at_0(read):
    recording = read("", [[0, *EEG[i], 1.7e9 + i / 256, 0] for i in range(ROWS)])
    assert (recording.channels, recording.rate_hz) == (("TP9", "AF7", "AF8", "TP10"), 256)


def test_a_loss_inside_a_chunk_is_one_gap():
    stamps = np.repeat(np.arange(1, 80) * 0.48, 120)
    assert judge_stamps(np.delete(stamps, range(4850, 5000))).gaps == [4850]


def test_a_channel_that_is_not_eeg_is_read_if_it_is_named(tmp_path, read):
    info = mne.create_info(["C3", "C4", "Cz", "LEOG"], 100, "eeg")
    info["bads"] = ["Cz"]
    mne.io.RawArray(EEG.T * 1e-6, info, verbose="error").save(tmp_path / "a_raw.fif")
    fif = read_recording(tmp_path / "a_raw.fif")
    assert (fif.channels, fif.bad_channels) == (("C3", "C4", "Cz"), ("Cz",))
    rows = [[i / 128, i % 128, *EEG[i]] for i in range(ROWS)]
    table = read("Timestamp,EEG.Counter,EEG.C3,EEG.C4,EEG.Cz,EEG.RawCq", rows)
    for recording, names in ((fif, ["LEOG", "C3"]), (table, ["EEG.RawCq", "EEG.C3"])):
        picked = with_channels(recording, ReadOptions(), names)
        np.testing.assert_allclose(picked.samples, EEG[:, [3, 0]], atol=1e-4)
        with pytest.raises(InputError, match=r"has no channel 3\. Its channels are C3, C4, Cz"):
            with_channels(recording, ReadOptions(), ["3"])


def test_eeglab_inside_bids(tmp_path):
    folder = tmp_path / "sub-01" / "eeg"
    folder.mkdir(parents=True)
    stem = "sub-01_task-mi"
    EEG.astype("<f4").tofile(folder / f"{stem}_eeg.fdt")
    labels = np.array([("C3",), ("C4",), ("Cz",), ("EXG1",)], [("labels", "O")])
    fields = {"nbchan": 4.0, "pnts": float(ROWS), "trials": 1.0, "srate": 100.0, "xmin": 0.0}
    fields |= {"data": "before_renaming.fdt", "chanlocs": labels, "event": np.empty(0)}
    savemat(folder / f"{stem}_eeg.set", fields, appendmat=False)
    (folder / f"{stem}_channels.tsv").write_text(
        "name\ttype\tunits\nC3\tn/a\tn/a\nC4\tEEG\tmicroV\nCz\tEEG\tmicroV\nEXG1\tEOG\tn/a\n"
    )
    (folder / f"{stem}_events.tsv").write_text(
        "onset\tduration\tsample\ttrial_type\tresponse_time\tvalue\n"
        "1.0\tn/a\t100\tn/a\tn/a\tleft\n3.0\t12\t300\tn/a\tn/a\tboundary\n"
    )
    recording = read_recording(tmp_path)
    np.testing.assert_allclose(recording.samples, EEG[:, :3], atol=1e-4)
    assert recording.events == (Event("left", 1, 0), Event("BAD_break", 3, 0))
    assert with_channels(recording, ReadOptions(), ["EXG1"]).channels == ("EXG1",)


def test_an_evaluation_reads_the_channels_that_its_decoder_needs(read):
    rows = [[i / 100, *EEG[i, :3], "left" * (i == 100)] for i in range(ROWS)]
    path, settings = read("time,C3,C4,EOG,marker", rows).path, parse_settings([])
    for needed, channels in ((["C3", "EOG"], ("C3", "EOG")), (["C3", "Pz"], ("C3", "C4"))):
        (part,) = load_parts([path], settings, needed)
        assert part.recordings[0].recording.channels == channels
