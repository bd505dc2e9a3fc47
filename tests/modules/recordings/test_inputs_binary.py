"""Binary files as other programs write them: what is read, and what is said when nothing can be."""

import json
import struct

import edfio
import mne
import numpy as np
import pytest
from scipy.io import savemat
from typer.testing import CliRunner

from main.support.errors import InputError, SynaptickError
from modules.channels import is_eeg
from modules.recordings.labeled import find_trials
from modules.recordings.reader import read_recording
from modules.recordings.recording import BREAK, ReadOptions
from scripts.cli._app import app
from tests.modules.recordings.formats.test_formats import NOISE, xdf_stream

TRIALS = {"left": 6, "right": 6, BREAK: 11}


def marks(recording):
    return [(e.name, round(e.onset_s, 3), round(e.duration_s, 3)) for e in recording.events]


@pytest.mark.parametrize(
    ("words", "shape", "rate_hz", "events", "warning"),
    [
        ("emotiv_pro.edf", (512, 5), 128, {"7": 2, "8": 2}, "EQ_AF3"),
        ("discontinuous.edf", (4000, 4), 100, {"left": 2, "right": 1, BREAK: 1}, "at 10.00 s"),
        (
            "two_marker_streams.xdf",
            (1000, 4),
            100,
            {"marks2/1": 1, "marks2/2": 1, "marks3/1": 2},
            "2 marker streams",
        ),
        ("two_marker_streams.xdf --set marker_stream=marks3", (1000, 4), 100, {"1": 2}, ""),
        ("late_chunks_no_loss.xdf", (7500, 2), 125, {}, ""),
        ("unix_eeg_lsl_markers.xdf", (1000, 4), 100, {}, "different clocks, 1.6e+09 s apart"),
        (
            "unix_eeg_lsl_markers.xdf --set marker_offset_s=1599995000",
            (1000, 4),
            100,
            {"left": 1, "right": 1},
            "",
        ),
        ("trials-epo.fif", (3600, 4), 100, TRIALS, "12 epochs of 3 s"),
        ("trials_epoched.set", (3600, 4), 100, TRIALS, "12 epochs of 3 s"),
        ("bci2000.dat", (800, 4), 160, {"1": 1}, ""),
    ],
)
def test_info(shared_data, words, shape, rate_hz, events, warning):
    name, *settings = words.split()
    result = CliRunner().invoke(
        app, ["info", str(shared_data / "inputs" / name), *settings, "--json"]
    )
    found = json.loads(result.stdout)
    assert (found["samples"], len(found["channels"])) == shape
    assert (found["rate_hz"], found["events"]) == (rate_hz, events)
    assert warning in " ".join(found["warnings"])


def test_marks_lie_where_they_were_made(shared_data):
    folder = shared_data / "inputs"
    expected = [("left", 2, 0), (BREAK, 10, 0), ("right", 12, 0), ("left", 32, 0)]
    assert marks(read_recording(folder / "discontinuous.edf")) == expected
    shifted = ReadOptions(marker_offset_s=1599995000)
    found = read_recording(folder / "unix_eeg_lsl_markers.xdf", shifted)
    assert marks(found) == [("left", 2, 0), ("right", 6, 0)]
    for name in ("trials-epo.fif", "trials_epoched.set"):
        trials = find_trials(read_recording(folder / name), {})
        assert trials == tuple(
            (("left", "right")[i % 2], 300 * i, 300 * i + 300) for i in range(12)
        )


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("array_named_eeg.mat", "MATLAB arrays, EEG .4 x 300 single., and is not an EEGLAB.*CSV"),
        ("plain_arrays.npz", "NumPy arrays.*Save the EEG as CSV"),
    ],
)
def test_bare_arrays_are_refused_with_what_to_save(shared_data, name, message):
    with pytest.raises(InputError, match=message):
        read_recording(shared_data / "inputs" / name)


def test_channels_are_judged_by_name_and_type():
    eeg = ["Fp1", "EEG Fpz-Cz", "EEG.AF3", "RAW_TP9", "EXG1", "Ch1", "Temporal L", "M1", "POz"]
    others = ["EOGleft", "LEOG", "EEG EKG1-REF", "Chin EMG", "EEG.Battery", "EQ_T7", "MarkerType"]
    assert [name for name in eeg + others if is_eeg(name)] == eeg
    assert not is_eeg("Fp1", "EOG")


@pytest.mark.parametrize("kind", ["Edf", "Bdf"])
def test_marks_in_and_across_a_pause(tmp_path, kind):
    signal = getattr(edfio, f"{kind}Signal")(
        NOISE[:400, 0], 100, label="C3", physical_dimension="uV"
    )
    made = [(1, 7.5, "across"), (4, None, "unseen"), (8.25, None, "après")]
    file = getattr(edfio, kind)([signal], annotations=[edfio.EdfAnnotation(*m) for m in made])
    data = file.to_bytes().replace(b"DF+C", b"DF+D")
    data = data.replace(b"+2\x14\x14", b"+7\x14\x14").replace(b"+3\x14\x14", b"+8\x14\x14")
    (tmp_path / "a").write_bytes(data)
    found = read_recording(tmp_path / "a")
    assert marks(found) == [("across", 1, 2.5), (BREAK, 2, 0), ("après", 3.25, 0)]
    assert found.warnings[0] == "Marks left out, because no EEG was recorded at their time: 1."


def test_a_late_chunk_does_not_move_a_mark(tmp_path):
    rows = np.arange(1000)
    stamps = 50 + np.where((rows >= 500) & (rows < 530), 5.3, rows / 100)
    cue = xdf_stream(2, "Markers", 0, [55.2], ["left"])
    (tmp_path / "a").write_bytes(b"XDF:" + xdf_stream(1, "EEG", 100, stamps, NOISE) + cue)
    assert marks(read_recording(tmp_path / "a")) == [("left", 5.2, 0)]
    with pytest.raises(InputError, match="no marker stream 3"):
        read_recording(tmp_path / "a", ReadOptions(marker_stream="3"))


def bci2000(number_type, code):
    """TargetCode is 300 from sample 100 to 300, in nine bits that lie across two bytes."""
    first = "BCI2000V= 1.1 HeaderLen= 600 SourceCh= 3 StatevectorLen= 3 DataFormat= "
    lines = [
        first + number_type,
        "[ State Vector Definition ] ",
        *("Running 1 0 0 0", "TargetCode 9 0 0 1", "StimulusCode 8 0 1 2", "Feedback 1 0 2 2"),
        "[ Parameter Definition ] ",
        "Source:Signal%20Properties int SamplingRate= 100Hz 256Hz 1 % // rate",
        "Source floatlist SourceChGain= 3 0.5 0.002mV 1muV 0.003 % % // gain",
        "Source floatlist SourceChOffset= { a b c } 10 -20 0 0 % %",
        "Source list ChannelNames= 3 C3 C%204 EOG % % %",
    ]
    stored = np.rint(NOISE).astype(code)
    states = [1 | (300 << 1) * (100 <= i < 300) | (1 << 18) * (i >= 900) for i in range(1000)]
    rows = (
        x.tobytes() + x[:1].tobytes() + struct.pack("<I", s)[:3]
        for x, s in zip(stored, states, strict=True)
    )
    return "\r\n".join([*lines, ""]).encode().ljust(600) + b"".join(rows)


@pytest.mark.parametrize("types", [("int16", "<i2"), ("int32", "<i4"), ("float32", "<f4")])
def test_bci2000_gains_offsets_and_states(tmp_path, types):
    (tmp_path / "a").write_bytes(bci2000(*types))
    found = read_recording(tmp_path / "a")
    assert (found.format, found.channels, found.rate_hz) == ("bci2000", ("C3", "C 4"), 100)
    np.testing.assert_allclose(found.samples, (np.rint(NOISE) - [10, -20]) * [0.5, 2])
    assert marks(found) == [("300", 1, 2)]
    chosen = read_recording(tmp_path / "a", ReadOptions(marker_column="feedback"))
    assert marks(chosen) == [("1", 9, 1)]


def overlapping_epochs():
    """From 0.5 s before each cue to 3 s after, with cues 2 s apart."""
    raw = mne.io.RawArray(
        NOISE.T * 1e-6, mne.create_info(["C3", "C4"], 100, "eeg"), verbose="error"
    )
    events = np.array([[100, 0, 1], [300, 0, 2], [500, 0, 1]])
    return mne.Epochs(
        raw, events, {"left": 1, "right": 2}, -0.5, 2.99, preload=True, verbose="error"
    )


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize("case", ["fif", "resampled", "sorted by class", "set"])
def test_samples_that_epochs_share_are_kept_once(tmp_path, case):
    epochs, path = overlapping_epochs(), tmp_path / ("a.set" if case == "set" else "a-epo.fif")
    if case == "resampled":
        epochs.resample(50, verbose="error")
    if case == "sorted by class":
        epochs = mne.concatenate_epochs([epochs["left"], epochs["right"]], verbose="error")
    (epochs.export if case == "set" else epochs.save)(path, verbose="error")
    found = read_recording(path)
    assert found.duration_s == 7.5
    lengths = [(t.label, (t.stop - t.start) / found.rate_hz) for t in find_trials(found, {})]
    assert sorted(lengths) == [("left", 2), ("left", 3), ("right", 2)]
    if case in ("fif", "set"):  # Each epoch has had its own baseline removed.
        steps = [
            np.delete(np.diff(x, axis=0), [249, 449], 0) for x in (found.samples, NOISE[50:800])
        ]
        np.testing.assert_allclose(*steps, atol=1e-3)


def test_an_eeglab_epoch_keeps_each_of_its_events(tmp_path):
    rows = [("cross", 11, 1), (1.0, 101, 1), ("press", 301, 1), (2.0, 601, 2)]
    events = np.array(rows, [(name, object) for name in ("type", "latency", "epoch")])
    sizes = {"nbchan": 2.0, "pnts": 500.0, "trials": 2.0, "srate": 100.0, "xmin": -1.0}
    savemat(
        tmp_path / "a.set", {"EEG": sizes | {"data": "a.fdt", "event": events}}, appendmat=False
    )
    with pytest.raises(InputError, match=r"keeps its samples in 'a\.fdt'"):
        read_recording(tmp_path / "a.set")
    NOISE.tofile(tmp_path / "a.fdt")
    found = read_recording(tmp_path / "a.fdt")
    np.testing.assert_array_equal(found.samples, NOISE)
    assert marks(found) == [
        ("cross", 0.1, 0),
        ("1", 1, 4),
        ("press", 3, 0),
        (BREAK, 5, 0),
        ("2", 6, 4),
    ]


def test_a_fif_file_that_points_back_into_itself_is_refused(tmp_path):
    overlapping_epochs().save(tmp_path / "a-epo.fif", verbose="error")
    whole = (tmp_path / "a-epo.fif").read_bytes()
    (tmp_path / "a").write_bytes(whole[:68] + struct.pack(">i", 36) + whole[72:])
    with pytest.raises(InputError, match="in a circle"):
        read_recording(tmp_path / "a")


def test_averages_are_not_called_damaged(tmp_path):
    overlapping_epochs().average().save(tmp_path / "a-ave.fif", verbose="error")
    with pytest.raises(InputError, match="holds averages over trials"):
        read_recording(tmp_path / "a-ave.fif")
    overlapping_epochs().save(tmp_path / "a-epo.fif", verbose="error")
    (tmp_path / "cut").write_bytes((tmp_path / "a-epo.fif").read_bytes()[:1000])
    with pytest.raises(InputError, match="may be incomplete"):
        read_recording(tmp_path / "cut")


@pytest.mark.parametrize(
    "code", ["from scipy.special import long_gone", "import numpy; numpy.long_gone", "1 / 0"]
)
def test_a_broken_library_is_not_the_file_s_fault(tmp_path, monkeypatch, code):
    (tmp_path / "a").write_bytes(b"XDF:")
    monkeypatch.setattr("pyxdf.load_xdf", lambda *_, **__: exec(code, {"__name__": "pyxdf"}))
    with pytest.raises(SynaptickError, match="The file is not at fault") as caught:
        read_recording(tmp_path / "a")
    assert not isinstance(caught.value, InputError)


@pytest.mark.parametrize("name", ["bci2000.dat", "discontinuous.edf", "trials-epo.fif"])
def test_a_mutated_file_gives_samples_or_a_plain_error(tmp_path, shared_data, name):
    whole, rng = (shared_data / "inputs" / name).read_bytes(), np.random.default_rng(0)
    for turn, at in enumerate(rng.integers(12, 320 if name.endswith("dat") else 2500, 30)):
        rest = bytes([rng.choice(list(b"09- \xff"))]) + whole[at + 1 :] if turn % 4 else b""
        (tmp_path / "a").write_bytes(whole[:at] + rest)
        try:
            assert read_recording(tmp_path / "a").samples.size
        except InputError as error:
            assert str(tmp_path) in str(error)
            assert str(error.__cause__ or "\0") not in str(error) or "is a damaged" in str(error)
