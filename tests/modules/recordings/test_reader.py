import shutil

import edfio
import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.support.errors import InputError
from modules.recordings.reader import pick_channels, read_recording
from modules.recordings.recording import ReadOptions

WAVE = 50 * np.sin(np.arange(400) / 5)


def write_edf(path, *signals, marks=()):
    """Each signal is (label, unit, values) at 100 Hz."""
    edfio.Edf(
        [edfio.EdfSignal(x, 100, label=name, physical_dimension=unit) for name, unit, x in signals],
        annotations=[edfio.EdfAnnotation(*mark) for mark in marks],
    ).write(path)
    return path


def test_real_edf_equals_an_independent_reader(shared_data, capfd):
    path = shared_data / "physionet/S007/S007R11.edf"
    recording, oracle = read_recording(path), edfio.read_edf(path)
    assert (recording.format, recording.rate_hz, recording.warnings) == ("edf", 160, ())
    assert recording.channels == oracle.labels
    assert recording.samples.dtype == np.float32
    expected = np.transpose([signal.data for signal in oracle.signals])
    np.testing.assert_allclose(recording.samples, expected, atol=1e-3)
    assert recording.events == tuple((a.text, a.onset, a.duration) for a in oracle.annotations)
    assert capfd.readouterr().out == ""


def test_bdf_is_known_by_content_and_loses_its_trigger(shared_data, tmp_path):
    path = shared_data / "formats/test.bdf"
    recording = read_recording(shutil.copyfile(path, tmp_path / "misnamed.edf"))
    raw = mne.io.read_raw_bdf(path, verbose="error").drop_channels(["REOG", "LEOG", "IEOG"])
    assert recording.format == "bdf"
    assert [*recording.channels, "Status"] == raw.ch_names
    np.testing.assert_allclose(recording.samples, raw.get_data("eeg").T * 1e6, rtol=1e-6)


@pytest.mark.parametrize(
    ("unit", "microvolts"),
    [("uV", 1), ("uv", 1), ("UV", 1), ("mV", 1e3), ("mv", 1e3), ("V", 1e6), ("nV", 1e-3), ("", 1)],
)
def test_every_unit_becomes_microvolts(tmp_path, unit, microvolts):
    recording = read_recording(write_edf(tmp_path / "a.edf", ("C3", unit, WAVE / microvolts)))
    np.testing.assert_allclose(recording.samples[:, 0], WAVE, atol=0.01)
    assert any("Microvolts are assumed" in note for note in recording.warnings) == (unit == "")


def test_latin_1_units_and_marks(tmp_path):
    path = write_edf(tmp_path / "a.edf", ("C3", "uV", WAVE), marks=[(1, 1, "Fuxxe")])
    path.write_bytes(path.read_bytes().replace(b"uV ", b"\xb5V ").replace(b"uxx", b"\xfc\xdf\xdf"))
    recording = read_recording(path)
    assert recording.events[0].name == "Füßße"
    np.testing.assert_allclose(recording.samples[:, 0], WAVE, atol=0.01)


def test_other_sensors_are_not_eeg(tmp_path):
    path = write_edf(tmp_path / "a", ("X", "g", WAVE), ("C3", "mV", WAVE / 1e3))
    recording = read_recording(path)
    assert recording.channels == ("C3",)
    assert "X (g)" in recording.warnings[0]
    np.testing.assert_allclose(recording.samples[:, 0], WAVE, atol=0.01)


def test_a_cut_file_gives_its_whole_records_and_a_warning(tmp_path, capfd):
    path = write_edf(tmp_path / "a.edf", ("C3", "uV", WAVE))
    path.write_bytes(path.read_bytes()[:-50])
    recording = read_recording(path)
    assert len(recording.samples) == 300
    assert "does not match the file size" in recording.warnings[0]
    assert capfd.readouterr().out == ""


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (None, "Cannot read"),
        (b"", "empty"),
        (b"\0\1\2" * 9, "not a recording"),
        (b"0       x", "damaged"),
    ],
)
def test_bad_files_are_plain_errors(tmp_path, content, message):
    if content is not None:
        (tmp_path / "a.edf").write_bytes(content)
    with pytest.raises(InputError, match=message):
        read_recording(tmp_path / "a.edf")


@pytest.mark.parametrize("limit", [b"nan", b"inf", b"1e300"])
def test_an_impossible_range_is_refused(tmp_path, limit):
    path = write_edf(tmp_path / "a.edf", ("C3", "uV", WAVE))
    whole, physical_minimum = path.read_bytes(), 256 + 104 * 2
    path.write_bytes(whole[:physical_minimum] + limit.ljust(8) + whole[physical_minimum + 8 :])
    with pytest.raises(InputError, match="range is not a number"):
        read_recording(path)


@given(at=st.integers(8, 900), junk=st.binary(min_size=1, max_size=4), size=st.integers(500, 3000))
def test_damage_gives_samples_or_a_plain_error(tmp_path_factory, at, junk, size):
    path = write_edf(tmp_path_factory.mktemp("edf") / "a.edf", ("C3", "uV", WAVE))
    whole = path.read_bytes()
    path.write_bytes((whole[:at] + junk + whole[at + len(junk) :])[:size])
    try:
        recording = read_recording(path)
    except InputError as error:
        assert str(path) in str(error)
    else:
        assert np.isfinite(recording.samples).all()
        assert recording.rate_hz > 0


def test_picking_matches_names_loosely_and_refuses_repeats(tmp_path):
    path = write_edf(tmp_path / "a.edf", ("Fc3.", "uV", WAVE), ("T3", "uV", -WAVE))
    recording = read_recording(path)
    picked = pick_channels(recording, ["T7", "FC3"])
    assert picked.channels == ("T7", "FC3")
    np.testing.assert_array_equal(picked.samples, recording.samples[:, ::-1])
    with pytest.raises(InputError, match="twice"):
        pick_channels(recording, ["T7", "T3"])


def test_channel_names_rename_every_kind_of_text_file(shared_data):
    inputs = ("brainflow_pandas_default.csv", "emotiv_pro.csv", "eog_ecg_columns.csv", "run.csv.gz")
    paths = [shared_data / "inputs" / name for name in inputs]
    for path in [*paths, shared_data / "openbci/gui_v5_daisy16_short.txt"]:
        names = tuple(f"lead{number}" for number in range(len(read_recording(path).channels)))
        assert read_recording(path, ReadOptions(channel_names=names)).channels == names
        with pytest.raises(InputError, match="channel_names gives"):
            read_recording(path, ReadOptions(channel_names=names[:-1]))
