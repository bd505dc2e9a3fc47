"""Text files as other programs write them."""

import gzip
from collections import Counter

import numpy as np
import pytest
from brainflow import BoardIds, BoardShim

from main.support.errors import InputError
from modules.brainflow_boards import eeg_boards
from modules.recordings.options import options_from_settings
from modules.recordings.reader import read_recording
from tests.support import synaptick_json

ROWS = 600
EEG = np.random.default_rng(0).normal(0, 20, (ROWS, 128)).round(2)
NAMES = "channel_names=a,b,c,d,e,f,g,h"


@pytest.fixture
def given(shared_data):
    def given(name, settings=""):
        options = options_from_settings(settings.split())
        return read_recording(shared_data / "inputs" / name, options)

    return given


@pytest.fixture
def read(tmp_path):
    def read(content, settings=""):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recording(path, options_from_settings(settings.split()))

    return read


def marks(recording):
    return dict(Counter(event.name for event in recording.events))


def text(rows, delimiter=","):
    return "".join(delimiter.join(map(str, row)) + "\n" for row in rows)


def board_table(name, rate_hz=None):
    """The array that BrainFlow returns, by its own description, with the EEG that is in it."""
    board = BoardShim.get_board_descr(BoardIds[name])
    table, eeg = np.zeros((ROWS, board["num_rows"])), EEG[:, : len(board["eeg_channels"])]
    table[:, board["package_num_channel"]] = np.arange(ROWS) % 256
    table[:, board["eeg_channels"]] = eeg
    seconds = np.arange(ROWS) / (rate_hz or board["sampling_rate"])
    table[:, board["timestamp_channel"]] = 1.7e9 + seconds
    table[100, board["marker_channel"]] = 3
    return table, eeg


def as_pandas(rows, index, header):
    width = len(rows[0])
    rows = [[i, *row] for i, row in enumerate(rows)] if index else rows
    return [[""] * index + list(range(width)), *rows] if header else rows


EXPECTED = [
    ("brainflow_pandas_default.csv", "", (1000, 8), 250, {"1": 1, "2": 1}),
    ("brainflow_pandas_index_noheader.csv", "", (1000, 8), 250, {"1": 1, "2": 1}),
    ("brainflow_daisy_pandas_default.csv", "", (600, 16), 125, {"1": 1}),
    ("pandas_noindex_8_channels.csv", f"rate_hz=250 {NAMES}", (300, 8), 250, {}),
    ("pandas_default_16_channels.csv", "rate_hz=250", (300, 16), 250, {}),
    ("arrival_stamps_with_losses.csv", "", (2760, 4), 250, {"BAD_break": 11}),
    ("emotiv_pro.csv", "", (512, 5), 128, {"7": 2, "8": 2}),
    (
        "openvibe_joined_codes.csv",
        "",
        (512, 4),
        128,
        {"768": 1, "786": 1, "769": 2, "33282": 1, "770": 1},
    ),
    ("eog_ecg_columns.csv", "", (300, 3), 100, {}),
    ("time_gap.csv", "", (600, 4), 100, {"left": 1, "BAD_break": 1}),
    (
        "mind_monitor_event_rows.csv",
        "",
        (1024, 4),
        256,
        {"/muse/elements/blink": 1, "/Marker/1": 1},
    ),
    ("brainflow_muse_2_board.csv", "board=MUSE_2_BOARD", (600, 4), 256, {"1": 1}),
    ("brainflow_unicorn_board.csv", "board=UNICORN_BOARD", (600, 8), 250, {"1": 1}),
    ("neurosity_no_headings.csv", "eeg_columns=2-9 marker_column=10", (600, 8), 250, {"left": 1}),
    ("run.csv.gz", "", (600, 4), 100, {"left": 1, "BAD_break": 1}),
]


@pytest.mark.parametrize(("name", "settings", "shape", "rate_hz", "events"), EXPECTED)
def test_shape_rate_and_marks(given, name, settings, shape, rate_hz, events):
    found = given(name, settings)
    assert (found.samples.shape, found.rate_hz, marks(found)) == (shape, rate_hz, events)


def test_what_the_files_show_besides(given):
    assert given("emotiv_pro.csv").channels == ("AF3", "T7", "Pz", "T8", "AF4")
    assert given("time_gap.csv").events[1] == ("BAD_break", 3, 0)
    assert given("mind_monitor_event_rows.csv").events[1] == ("/Marker/1", 601 / 256, 0)
    assert "Not taken for EEG: EOG, ECG." in given("eog_ecg_columns.csv").warnings[0]
    assert "Event" not in " ".join(given("openvibe_joined_codes.csv").warnings)
    assert "11 gap(s)" in " ".join(given("arrival_stamps_with_losses.csv").warnings)
    contradicted = given("arrival_stamps_with_losses.csv", "rate_hz=256")
    assert "suggest 250 Hz, but 256 Hz" in " ".join(contradicted.warnings)
    with pytest.raises(InputError, match=r"one row every 1 s \(1 Hz\).*Constant"):
        given("mind_monitor_1hz.csv", "rate_hz=250")
    with pytest.raises(InputError, match="--set eeg_columns="):
        given("neurosity_no_headings.csv")


def test_the_command_takes_the_columns(shared_data):
    path = shared_data / "inputs" / "neurosity_no_headings.csv"
    shown = synaptick_json("info", path, "--set", "eeg_columns=2-9")
    assert (len(shown["channels"]), shown["rate_hz"]) == (8, 250)


def test_real_bursts_are_no_gaps(shared_data):
    for name in ("brainflow_daisy16_write_file.csv", "gui_v6_cyton8_blinks_jaw_alpha.txt"):
        found = read_recording(shared_data / "openbci" / name)
        assert not found.events
        assert "time stamps" not in " ".join(found.warnings)


def test_a_pause_in_a_real_gui_file_is_a_break(shared_data, read):
    lines = (shared_data / "openbci/gui_v6_cyton8_blinks_jaw_alpha.txt").read_text().split("\n")
    found = read("\n".join(lines[:1005] + lines[1005 + 512 : 3000]) + "\n")  # Two whole turns.
    assert found.events == (("BAD_break", 4, 0),)


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize("transposed", [False, True])
@pytest.mark.parametrize(("index", "header"), [(0, 0), (0, 1), (1, 0), (1, 1)])
def test_brainflow_through_pandas(read, index, header, transposed, delimiter):
    table, eeg = board_table("CYTON_BOARD")
    rows = as_pandas((table.T if transposed else table).tolist(), index, header)
    found = read(text(rows, delimiter))
    np.testing.assert_array_equal(found.samples, eeg.astype(np.float32))
    assert (found.format, found.events) == ("BrainFlow text (CYTON_BOARD)", (("3", 0.4, 0),))


@pytest.mark.parametrize(("index", "header"), [(0, 1), (1, 0), (1, 1)])
def test_bare_eeg_through_pandas(read, index, header):
    found = read(text(as_pandas(EEG[:, :8].tolist(), index, header)), f"rate_hz=250 {NAMES}")
    np.testing.assert_array_equal(found.samples, EEG[:, :8].astype(np.float32))


def test_tables_that_pandas_appended_or_labelled(read):
    table, eeg = board_table("CYTON_BOARD")
    found = read("".join(text(as_pandas(part.tolist(), 1, 1)) for part in np.split(table, 3)))
    np.testing.assert_array_equal(found.samples, eeg.astype(np.float32))
    assert marks(found) == {"3": 1}
    for array, settings in ((table, "marker_column=label"), (eeg, "rate_hz=250")):
        top, *rows = as_pandas(array.tolist(), 1, 1)
        found = read(text([[*top, "label"], *([*row, "left"] for row in rows)]), settings)
        np.testing.assert_array_equal(found.samples, eeg.astype(np.float32))
        assert found.events == (("left", 0, 2.4),)


def test_every_board_of_brainflow(read):
    known = {name.removesuffix("_BOARD").lower(): name for name in BoardIds.__members__}
    boards = eeg_boards()
    assert len(boards) > 40
    for board in boards:
        table, eeg = board_table(known[board.name])
        found = read(text(table[:120].tolist()), f"board={known[board.name]} unit=uV")
        np.testing.assert_array_equal(found.samples, eeg[:120].astype(np.float32), board.name)
        assert marks(found) == {"3": 1}


def test_a_board_must_agree_with_its_counter_and_stamps(read):
    with pytest.raises(InputError, match=r"CYTON_BOARD, which records at 250 Hz.*give 60 Hz"):
        read(text(board_table("CYTON_BOARD", rate_hz=60)[0].tolist()))
    table = board_table("CYTON_BOARD")[0]
    table[:, 0] = EEG[:, 20]
    with pytest.raises(InputError, match="match no BrainFlow board"):
        read(text(table.tolist()))
    with pytest.raises(InputError, match="does not have its counter"):
        read(text(table.tolist()), "board=cyton")


def test_openvibe_codes_keep_their_dates_and_durations(read):
    rows = [[i / 128, 0, EEG[i, 0], "", "", ""] for i in range(ROWS)]
    rows[128][3:] = ["768:769", "1.0:1.004", "0:2.5"]
    rows[129][3:] = ["769", "1.01", "0"]
    found = read("Time:128Hz,Epoch,C3,Event Id,Event Date,Event Duration\n" + text(rows))
    assert [event.name for event in found.events] == ["768", "769", "769"]
    np.testing.assert_allclose([e[1:] for e in found.events], [(1, 0), (1.004, 2.5), (1.01, 0)])


def test_emotiv_headings_in_the_title(read):
    title = "title:a, recorded:01.02.17 10.00.00, sampling:128, labels:COUNTER INTERPOLATED AF3 F7 "
    rows = [[i % 128, 0, *EEG[i, :2], 500, 4, 9 * (i == 64)] for i in range(ROWS)]
    found = read(title + "RAW_CQ CQ_AF3 MARKER, chan:7, units:emotiv\n" + text(rows))
    assert (found.channels, found.rate_hz, found.events) == (("AF3", "F7"), 128, (("9", 0.5, 0),))


def test_mind_monitor_may_end_with_an_event(read):
    rows = [[f"23:59:{58 + i / 256:06.3f}", EEG[i, 0]] for i in range(512)]
    rows += [[f"00:00:{i / 256:06.3f}", EEG[i, 0]] for i in range(64)]
    found = read("TimeStamp,RAW_TP9,Elements\n" + text(rows) + "00:00:00.250,,/Marker/2")
    assert (len(found.samples), found.rate_hz, marks(found)) == (576, 256, {"/Marker/2": 1})
    assert not found.warnings


@pytest.mark.parametrize(
    ("choice", "columns"),
    [
        ("C3-A2", [0]),
        ("2-3", [0, 1]),
        ("eog,2", [2, 0]),
        ("C3-A2-EOG", [0, 1, 2]),
        ("x:5", [1, 2, 3]),
    ],
)
def test_columns_by_heading_number_or_range(read, choice, columns):
    rows = [[i / 250, *EEG[i, :4], "go" * (i == 5)] for i in range(ROWS)]
    found = read(
        "t,C3-A2,x,EOG,battery,what\n" + text(rows), f"eeg_columns={choice} marker_column=6"
    )
    np.testing.assert_array_equal(found.samples, EEG[:, columns].astype(np.float32))
    assert (found.rate_hz, marks(found)) == (250, {"go": 1})


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ("eeg_columns=2-9", "no column '2-9'.*1 to 3"),
        ("eeg_columns=2,C3", "column 2, twice"),
        ("eeg_columns=2-3 marker_column=3", "which is the marker_column"),
        ("eeg_columns=2 board=cyton", "only one"),
    ],
)
def test_a_wrong_choice_of_columns_is_named(read, settings, message):
    with pytest.raises(InputError, match=message):
        read("t,C3,C4\n0,1.5,2.5\n0.004,3.5,9.5\n", settings)


def test_a_spreadsheets_total_is_no_sample(read):
    found = read("t,C3\n" + text([i / 250, EEG[i, 0]] for i in range(ROWS)) + "Total,51.5\n")
    assert (len(found.samples), "sums up" in found.warnings[0]) == (ROWS, True)


def test_gzip_that_is_cut_or_unpacks_without_end(read):
    packed = gzip.compress(("t,C3\n" + text([i / 250, EEG[i, 0]] for i in range(ROWS))).encode())
    assert len(read(packed).samples) == ROWS
    with pytest.raises(InputError, match="gzipped, and is cut short"):
        read(packed[:-40])
    with pytest.raises(InputError, match="limit of 100 times"):
        read(gzip.compress((b" " * 9999 + b"\n") * 2000))
