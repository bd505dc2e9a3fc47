import contextlib
import gzip
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.channels import OPENBCI_CHANNELS
from modules.recordings.recording import Event, ReadOptions
from modules.recordings.text import file
from modules.recordings.text.file import looks_like_text
from modules.recordings.text.read import read_text_recording

EEG = np.random.default_rng(0).normal(0, 900, (600, 16)).round(2)


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setattr(file, "_BLOCK_BYTES", 4100)

    def read(content, **options):
        path = tmp_path / "eeg.txt"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_text_recording(path, ReadOptions(**options))

    return read


def cells(row):
    return ",".join(f"{value:.2f}" for value in row)


def plain(head="time_s,C3 (µV),C4 (µV)", time=lambda i: f"{i / 250:.3f}", end=lambda i: ""):
    rows = (f"{time(i)},{cells(row[:2])}{end(i)}\n" for i, row in enumerate(EEG))
    return head + "\n" + "".join(rows)


def gui_v4(counts=range(600)):
    head = "%OpenBCI Raw EEG Data\n%Number of channels = 8\n%Sample Rate = 250.0 Hz\n"
    end = "0.1,0.2,0.3,12:00:53,1557936053329"
    rows = (f"{n % 256},{cells(row[:8])},{end}\n" for n, row in zip(counts, EEG, strict=True))
    return head + "%Last Column = Timestamp\n" + "".join(rows)


def brainflow(channels=8, columns=24, rate_hz=250, step=1, footer=192):
    table = np.zeros((600, columns))
    table[:, 0] = np.arange(600) * step % 256
    table[:, 1 : 1 + channels] = EEG[:, :channels]
    table[:, channels + 4] = footer
    table[:, -2] = 1.7e9 + np.arange(600) / rate_hz
    table[100, -1] = 3
    return "".join(cells(row) + "\n" for row in table)


def assert_eeg(recording, channels, rows=600):
    np.testing.assert_array_equal(recording.samples, EEG[:rows, :channels].astype(np.float32))


@pytest.mark.parametrize(
    ("name", "channels", "rate_hz", "top", "rows"),
    [
        ("brainflow_daisy16_write_file.csv", 16, 125, 0, 1202),
        ("gui_2016_cyton8_no_timestamp.txt", 8, 250, 5, 995),
        ("gui_v3_ganglion4_emg.txt", 4, 200, 6, 994),
        ("gui_v4_cyton8_blinks_jaw_alpha.txt", 8, 250, 6, 994),
        ("gui_v5_cyton8_blinks_jaw_alpha.txt", 8, 250, 5, 995),
        ("gui_v5_daisy16_short.txt", 16, 125, 5, 1265),
        ("gui_v6_cyton8_blinks_jaw_alpha.txt", 8, 250, 5, 22490),
    ],
)
def test_real_files_match_numpy(shared_data, name, channels, rate_hz, top, rows):
    path = shared_data / "openbci" / name
    recording = read_text_recording(path, ReadOptions())
    columns, delimiter = range(1, 1 + channels), "," if top else "\t"
    expected = np.loadtxt(path, np.float32, delimiter=delimiter, skiprows=top, usecols=columns)
    np.testing.assert_array_equal(recording.samples, expected)
    assert (recording.rate_hz, len(recording.samples)) == (rate_hz, rows)
    if channels > 4:
        assert recording.channels == OPENBCI_CHANNELS[:channels]
        assert "default wiring is assumed" in recording.warnings[0]


def test_three_layouts_agree(shared_data):
    paths = sorted((shared_data / "openbci").glob("*blinks*"))
    v4, v5, v6 = (read_text_recording(path, ReadOptions()).samples[:994] for path in paths)
    np.testing.assert_array_equal(v4, v5)
    np.testing.assert_array_equal(v4, v6)


def test_sd_card_file_asks_for_its_rate(shared_data):
    path = shared_data / "openbci" / "sdcard_converted_2014.txt"
    with pytest.raises(InputError, match="--set rate_hz="):
        read_text_recording(path, ReadOptions())
    recording = read_text_recording(path, ReadOptions(rate_hz=250))
    assert recording.samples.shape == (3471, 8)
    assert "cut short" in recording.warnings[-1]


def quoted(text):
    return re.sub(r"[^,\n]+", r'"\g<0>"', text)


FORMS = {
    "bom": lambda text: text.encode("utf-8-sig"),
    "utf-16": lambda text: text.encode("utf-16"),
    "utf-16 unmarked": lambda text: text.encode("utf-16-be"),
    "code page": lambda text: ("Müller\n" + text).encode("cp1252"),
    "crlf": lambda text: text.replace("\n", "\r\n"),
    "cr": lambda text: text.replace("\n", "\r"),
    "tabs": lambda text: text.replace(",", "\t"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted": quoted,
    "quoted decimal commas": lambda text: quoted(text).replace(".", ","),
    "title": lambda text: "Session 2, eyes open\nSubject,7\n\n" + text,
    "empty rows": lambda text: text.replace("\n", "\n\n,,,\n"),
    "upper case": lambda text: text.replace("µ", "u").upper(),
    "padded comments": lambda text: re.sub("(%.*)", r"\1,,,,,,,,,,,,,", text),
    "trailing separator": lambda text: text.replace("\n", ",\n"),
    "rounded stamps": lambda text: re.sub(r"\d{10}[\d.]*", "1.55794E+09", text),
    "no last line ending": str.rstrip,
}


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(("make", "channels"), [(plain, 2), (gui_v4, 8), (brainflow, 8)])
def test_saved_forms_give_the_clean_samples(read, form, make, channels):
    recording = read(FORMS[form](make()))
    assert_eeg(recording, channels)
    assert recording.rate_hz == 250


@pytest.mark.parametrize("cut", range(2, 19))
def test_a_cut_last_line_is_left_out(read, cut):
    recording = read(plain()[:-cut])
    assert_eeg(recording, 2, rows=599)
    assert "cut short" in recording.warnings[0]


@pytest.mark.parametrize(
    ("board", "shape"),
    [
        ("GANGLION", (4, 15, 200)),
        ("CYTON_DAISY", (16, 32, 125, 2)),
        ("SYNTHETIC", (16, 32, 250, 1, 0)),
    ],
)
def test_brainflow_board_follows_from_the_columns(read, board, shape):
    recording = read(brainflow(*shape))
    assert_eeg(recording, shape[0])
    assert f"({board}_BOARD)" in recording.format
    assert recording.events == (Event("3", 100 / shape[2], 0),)


def test_a_wifi_shield_is_noticed_and_can_be_named(read):
    assert read(brainflow(rate_hz=1000)).format == "BrainFlow text (CYTON_WIFI_BOARD)"
    with pytest.raises(InputError, match=r"should be at 250 Hz.*rate_hz=1000"):
        read(brainflow(rate_hz=1000), board="cyton")
    assert read(brainflow(rate_hz=1000), board="cyton_wifi").rate_hz == 1000


def test_lost_samples_are_reported_and_not_filled(read):
    recording = read(gui_v4([*range(250), *range(260, 610)]))
    assert_eeg(recording, 8)
    assert "10 lost sample(s) in 1 gap(s), the first at 1.00 s" in recording.warnings[-1]


@pytest.mark.parametrize(
    ("head", "time", "rate_hz"),
    [
        ("Time (ms)", lambda i: 4 * i, 250),
        ("time", lambda i: f"{i / 256:.3f}", 256),
        ("time", lambda i: f"{i / 160:.2f}", 160),
        ("timestamp", lambda i: 1557936053329 + 8 * i, 125),
        ("Time", lambda i: f"2024-03-01 12:00:{i / 200:06.3f}", 200),
        ("time_s", lambda i: i / 173.61, 173.61),
        ("time_s", lambda i: (i + 5 * (i > 300)) / 250, 250),
    ],
)
def test_rate_from_the_time_column(read, head, time, rate_hz):
    assert read(plain(f"{head},C3,C4", time)).rate_hz == rate_hz


def test_a_gap_in_time_is_reported(read):
    assert "1 gap(s)" in read(plain(time=lambda i: (i + (i > 300)) / 250)).warnings[0]


def test_units_and_other_sensors(read):
    text = plain("t,C3 [mV],C4_uV,Accel X,Sample Index,Pulse", end=lambda i: f",0.5,{i},{i % 7}")
    recording = read(text)
    assert recording.channels == ("C3", "C4")
    np.testing.assert_allclose(recording.samples, EEG[:, :2] * [1000, 1], rtol=1e-6)
    assert "Not taken for EEG: Pulse" in recording.warnings[0]


def test_export_guards_are_undone(read):
    marks = {10: "'=1+1", 20: '"left, fast"', 21: '"left, fast"', 30: "2.0", 40: "0"}
    head = "time_s,'=A1 (uV),time (uV),marker"
    recording = read(plain(head, end=lambda i: "," + marks.get(i, "")))
    assert recording.channels == ("=A1", "time")
    assert recording.events == (("=1+1", 0.04, 0), ("left, fast", 0.08, 0.008), ("2", 0.12, 0))
    assert not recording.warnings


def test_moved_openbci_columns_keep_their_electrodes(read):
    recording = read(plain("time,EXG Channel 6,EXG Channel 2"))
    assert recording.channels == ("C3", "O1")
    np.testing.assert_array_equal(recording.samples, EEG[:, [1, 0]].astype(np.float32))


def test_a_row_that_starts_with_a_hash_is_not_a_comment(read):
    assert_eeg(read(with_line(500, f"########,{cells(EEG[498, :2])}")), 2)


def test_events_that_share_a_row(read):
    text = plain("time_s,C3 (uV),C4 (uV),marker", end=lambda i: ",hit|'-left" if i == 10 else ",")
    assert read(text).events == (("hit", 0.04, 0), ("-left", 0.04, 0))


@pytest.mark.parametrize("row", [0, 599])
@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        ("Füße", "cp1252"),
        ("Füße", "utf-8"),
        ("влево", "utf-8"),
        ("左", "utf-16-le"),
        ("NA", "ascii"),
    ],
)
def test_a_mark_keeps_its_spelling_wherever_it_lies(read, name, encoding, row):
    text = plain("time_s,C3 (uV),C4 (uV),marker", end=lambda i: "," + name * (i == row))
    recording = read(text.encode(encoding))
    assert recording.events == ((name, row / 250, 0),)
    assert ("Windows-1252" in str(recording.warnings)) == (encoding == "cp1252")


def test_another_code_page_gives_the_samples_and_can_be_named(read):
    text = plain("time_s,C3 (uV),C4 (uV),marker", end=lambda i: "," + "左、右" * (i == 5))
    guessed = read(text.encode("shift_jis"))
    assert_eeg(guessed, 2)
    assert "give its encoding" in guessed.warnings[0]
    assert read(text.encode("shift_jis"), encoding="shift_jis").events == (("左、右", 0.02, 0),)
    with pytest.raises(InputError, match="as 'zip'"):
        read(text, encoding="zip")


def with_line(number, line):
    rows = plain().split("\n")
    rows[number - 1] = line
    return "\n".join(rows)


REFUSALS = {
    r":500: C4 is 'oops'": with_line(500, "2.0,1.5,oops"),
    r":500: C3 is 'nan'": with_line(500, "2.0,nan,1.5"),
    r":500: C3 is ''": with_line(500, "2.0,,1.5"),
    r":500: this row has 2 cells": with_line(500, "2.0,1.5"),
    r":500: this row has 4 cells": with_line(500, "2.0,1,234.5,1.5"),
    r":500: .*thousands": with_line(500, '2.0,"1,234.5",1.5'),
    r":500: C3 is '12\?.5'": with_line(500, "2.0,12\0.5,1.5"),
    r":500: C3 is 'inf'": with_line(500, "2.0,inf,1.5"),
    r":500: a quote is not closed": with_line(500, '2.0,1.5,"1.5'),
    r":2: ": with_line(2, "0.0,x,y"),
    "decimal mark or a thousands": "t;C3;C4\n0;1.234;987\n1;1.250;990\n",
    r":500: C3 is '#N/A'": with_line(500, ",#N/A,#N/A"),
    ":1: .*thousands": brainflow().replace(",", "\t").replace("1700000", "1,700,000,"),
    "too coarse.*rate_hz": plain(time=lambda i: "1.55794E+12"),
    "unclear in its unit.*rate_hz": plain("time,C3,C4", lambda i: 4 * i),
    "'counts'.*--set unit": plain("time,C3 (counts),C4 (counts)"),
    "too little for microvolts": plain("time,C3,C4")
    .replace("\n", "e-6\n")
    .replace("C4e-6", "C4")
    .replace("C3", "aux"),
    "no headings.*board": "1,2,3\n4,5,6\n",
    "too few for 4 channels": "%OpenBCI Raw EEG Data\n0,9,7,5\n1,9,7,5,3\n2,9\n3,9\n",
    "limit of 65,536": "1" * 70_000,
    "limit of 1024": "1," * 2000,
}


@pytest.mark.parametrize("message", REFUSALS)
def test_what_is_unclear_is_refused(read, message):
    with pytest.raises(InputError, match=message):
        read(REFUSALS[message])


def test_text_is_told_from_binary():
    assert looks_like_text(plain().encode("utf-16")[:4096])
    assert not looks_like_text(np.random.default_rng(0).bytes(4096))


SEEDS = ["\n".join(make().split("\n")[:12]).encode() for make in (plain, gui_v4, brainflow)]
SEEDS += [
    b",0,1,2,3\n0,1.5,2.5,3.5,4.5\n1,2.5,1.5,9.5,0.5\n2,7.5,1.5,3.5,6.5\n",
    b"Time:8Hz,C3,Event Id,Event Date,Event Duration\n0,1.5,,,\n0.125,9,1:2,0.1:0.2,0:1\n",
    b"TimeStamp,RAW_TP9,Elements\n1:00:00.004,801\n1:00:00.004,,/Marker/1\n1:00:00.008,790\n",
    gzip.compress(SEEDS[0], mtime=0),
]
PIECES = st.binary(max_size=6) | st.sampled_from(
    [
        piece.encode()
        for piece in (*'\n\r,;"\t %#.\0', "nan", "1e999", "1e38", "-", "marker", "1:02")
    ]
)


@st.composite
def damaged(draw):
    content = draw(st.sampled_from(SEEDS))
    for _ in range(draw(st.integers(1, 6))):
        at = draw(st.integers(0, len(content)))
        content = content[:at] + draw(PIECES) + content[at + draw(st.sampled_from([0, 1, 9, 99])) :]
    return content


OPTIONS = st.builds(
    ReadOptions,
    rate_hz=st.sampled_from([None, 250]),
    marker_column=st.sampled_from([None, None, "1", "2", "time", "C3"]),
    board=st.sampled_from([None, None, "cyton"]),
    eeg_columns=st.sampled_from([None, None, None, ("2-3",), ("C3", "1")]),
)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(damaged() | st.binary() | st.lists(PIECES).map(b"1".join), OPTIONS)
def test_any_bytes_give_a_recording_or_an_input_error(tmp_path_factory, content, options):
    path = tmp_path_factory.getbasetemp() / "fuzzed.txt"
    path.write_bytes(content)
    with contextlib.suppress(InputError):
        recording = read_text_recording(path, options)
        assert recording.samples.shape[1] == len(recording.channels)
        assert np.isfinite(recording.samples).all()
        assert 0 < recording.rate_hz < np.inf
