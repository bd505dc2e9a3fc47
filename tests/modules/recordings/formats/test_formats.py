import shutil
import struct

import mne
import numpy as np
import pytest
from scipy.io import savemat

from main.support.errors import InputError
from modules.recordings.quality import quality_warnings, standard_deviations
from modules.recordings.reader import read_recording
from modules.recordings.recording import BREAK, ReadOptions, Recording

NOISE = np.random.default_rng(0).normal(0, 20, (1000, 2)).astype(np.float32)


def chunk(tag, stream, body):
    return struct.pack("<BIHI", 4, len(body) + 6, tag, stream) + body


def xdf_stream(number, kind, rate, stamps, rows):
    text = isinstance(rows[0], str)
    header = (
        f"<info><name>s{number}</name><type>{kind}</type><nominal_srate>{rate}</nominal_srate>"
        f"<channel_count>{1 if text else 2}</channel_count>"
        f"<channel_format>{'string' if text else 'float32'}</channel_format></info>"
    )
    cells = [bytes([1, len(row)]) + row.encode() if text else row.tobytes() for row in rows]
    samples = b"".join(struct.pack("<Bd", 8, t) + c for t, c in zip(stamps, cells, strict=True))
    body = struct.pack("<BI", 4, len(rows)) + samples
    return chunk(2, number, header.encode()) + chunk(3, number, body)


@pytest.mark.parametrize(
    ("name", "shape", "rate_hz", "events"),
    [
        ("clock_resets.xdf", (27815, 8), 100, 176),
        ("minimal.xdf", (9, 3), 10, 9),
        ("duplicate_channel_labels.edf", (2500, 3), 250, 0),
        ("test.bdf", (2048, 69), 2048, 1),
        ("test_generator.bdf", (30000, 5), 1000, 0),
        ("test_uneven_samp.edf", (11000, 2), 100, 0),
        *[(f"test.{part}", (7900, 26), 1000, 13) for part in ("vhdr", "vmrk", "eeg")],
    ],
)
def test_other_peoples_files(shared_data, name, shape, rate_hz, events):
    found = read_recording(shared_data / "formats" / name)
    assert (found.samples.shape, found.rate_hz, len(found.events)) == (shape, rate_hz, events)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("name", ["a_raw.fif", "a_raw.fif.gz", "a.set", "a.vhdr"])
def test_what_mne_wrote_is_read_under_any_name(tmp_path, name):
    info = mne.create_info(["C3", "C4", "Trigger"], 100, ["eeg", "eeg", "stim"])
    trigger = np.where(np.arange(1000) // 10 == 30, 7, 0)
    is_fif = "fif" in name
    data = np.vstack([NOISE.T * 1e-6, trigger])
    raw = mne.io.RawArray(data, info, first_samp=500 * is_fif, verbose="error")
    raw.set_annotations(mne.Annotations([2], [1], ["left"]))
    if is_fif:
        raw.save(tmp_path / name, verbose="error")
    else:
        raw.pick("eeg").export(tmp_path / name, verbose="error")
    found = read_recording(shutil.move(tmp_path / name, tmp_path / "misnamed.txt"))
    assert found.channels == ("C3", "C4")
    np.testing.assert_allclose(found.samples, NOISE, atol=1e-3)
    marks = [(e.name.split("/")[-1], *e[1:]) for e in found.events]
    assert marks == [("left", 2, 1), ("7", 3, 0)][: 1 + is_fif]


def test_xdf_marks_follow_their_samples_across_a_loss(tmp_path):
    stamps = 50 + np.arange(1000) / 100 + 3 * (np.arange(1000) >= 400)
    marks = xdf_stream(2, "Markers", 0, [1, 51, 59], ["early", "left", "right"])
    (tmp_path / "a").write_bytes(b"XDF:" + xdf_stream(1, "EEG", 100, stamps, NOISE) + marks)
    found = read_recording(tmp_path / "a")
    np.testing.assert_array_equal(found.samples, NOISE)
    assert [event.name for event in found.events] == ["left", BREAK, "right"]
    assert [event.onset_s for event in found.events] == pytest.approx([1, 4, 6])


def test_xdf_marks_at_a_time_that_the_clock_showed_twice_are_left_out(tmp_path):
    stamps = 50 + np.arange(1000) / 100 - 2 * (np.arange(1000) >= 400)
    marks = xdf_stream(2, "Markers", 0, [51, 53, 56], ["left", "up", "right"])
    (tmp_path / "a").write_bytes(b"XDF:" + xdf_stream(1, "EEG", 100, stamps, NOISE) + marks)
    found = read_recording(tmp_path / "a")
    assert [event.name for event in found.events] == ["left", BREAK, "right"]
    assert [event.onset_s for event in found.events] == pytest.approx([1, 4, 8])


def test_xdf_whose_stamps_contradict_its_rate_needs_rate_hz(tmp_path):
    (tmp_path / "a").write_bytes(b"XDF:" + xdf_stream(1, "EEG", 250, np.arange(1000) / 256, NOISE))
    with pytest.raises(InputError, match="rate_hz=256"):
        read_recording(tmp_path / "a")
    assert read_recording(tmp_path / "a", ReadOptions(rate_hz=256)).rate_hz == 256


def test_a_clock_reset_is_refused_by_a_pyxdf_that_cannot_follow_it(shared_data, monkeypatch):
    import pyxdf

    def as_version_1_16(*args, load=pyxdf.load_xdf, **options):
        streams, header = load(*args, **options)
        for stream in streams:
            stream["info"].pop("clock_segments", None)
        return streams, header

    monkeypatch.setattr(pyxdf, "load_xdf", as_version_1_16)
    with pytest.raises(InputError, match=r"pyxdf>=1\.17"):
        read_recording(shared_data / "formats/clock_resets.xdf")
    assert len(read_recording(shared_data / "formats/minimal.xdf").events) == 9


def test_xdf_asks_for_what_it_lacks(tmp_path, shared_data):
    stamps, path = np.arange(1000) / 100, tmp_path / "a"
    streams = [xdf_stream(n, "EEG", rate, stamps, NOISE * n) for n, rate in ((1, 100), (2, 0))]
    path.write_bytes(b"XDF:" + b"".join(streams))
    with pytest.raises(InputError, match="--set stream=1"):
        read_recording(path)
    with pytest.raises(InputError, match="--set rate_hz=100"):
        read_recording(path, ReadOptions(stream="s2"))
    found = read_recording(path, ReadOptions(stream="2", rate_hz=100, unit="mV"))
    np.testing.assert_allclose(found.samples, NOISE * 2000, rtol=1e-6)
    with pytest.raises(InputError, match="no EEG stream"):
        read_recording(shared_data / "formats/empty_streams.xdf")


def test_a_mutated_xdf_gives_samples_or_a_plain_error(tmp_path, shared_data):
    whole, rng = (shared_data / "formats/minimal.xdf").read_bytes(), np.random.default_rng(0)
    for turn, at in enumerate(rng.integers(4, len(whole), 300)):
        rest = rng.bytes(2) + whole[at + 2 :] if turn % 4 else b""
        (tmp_path / "a").write_bytes(whole[:at] + rest)
        try:
            assert read_recording(tmp_path / "a").samples.size
        except InputError as error:
            assert str(tmp_path) in str(error)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"rate_hz": 100}, "states a rate of 250"),
        ({"stream": "1"}, "stream cannot apply"),
        ({"unit": "kg"}, "not 'kg'"),
        ({"channel_names": ("C3",)}, "has 3 EEG channels"),
        ({"marker_column": "x"}, "no channel 'x'"),
    ],
)
def test_no_option_is_ignored(shared_data, options, message):
    with pytest.raises(InputError, match=message):
        read_recording(shared_data / "formats/duplicate_channel_labels.edf", ReadOptions(**options))


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x * 0, "Flat: B (100%)"),
        (lambda x: x * 0 - 187_500, "Railed: B (100%)"),
        (lambda x: np.clip(x * 40, -500, 500), "Railed: B (100%)"),
        (lambda x: x * 1e-6, "Implausibly small for EEG: B"),
        (lambda x: x * 1e3, "Implausibly large for EEG: B"),
        (lambda x: x * np.nan, "Some values are not numbers: B (100%)"),
    ],
)
def test_each_fault_is_named_once(spoil, message):
    samples = np.column_stack([NOISE[:, 0], spoil(NOISE[:, 1])])
    (warning,) = quality_warnings(Recording(samples, ("A", "B"), 100))
    assert warning.startswith(message)


def test_deviations_leave_out_what_is_not_a_number():
    samples = NOISE + np.float32([1e5, np.nan])
    samples[0, 0] = np.inf
    assert standard_deviations(samples) == [pytest.approx(samples[1:, 0].std(dtype=float)), None]


def test_a_data_set_that_would_crash_scipy_is_refused(tmp_path):
    savemat(tmp_path / "a.set", {"srate": 100.0}, appendmat=False)
    whole = (tmp_path / "a.set").read_bytes()
    (tmp_path / "a.set").write_bytes(whole[:-16] + struct.pack("<I", 0xBB09) + whole[-12:])
    with pytest.raises(InputError, match="variables cannot be read"):
        read_recording(tmp_path / "a.set")
