"""Training and calibration use each recording's mains, range, skew and muted spans."""

import os
from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import OWN_WORDS, TRAINED_MODELS, bundled_decoder, starter_decoder
from modules.recordings.labeled import CuedTrial, LabeledRecording
from modules.recordings.reader import checked_recording
from modules.recordings.recording import Event, ReadOptions, Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data import spatial_inputs
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.evaluate import run
from Offline_EEGNet.scoring.evaluate_inputs import Part
from tests.support import synaptick, synaptick_json, write

CHANNELS = ("FC3", "FC4", "C3", "Cz", "C4", "CP3", "CPz", "CP4")
LATE = CHANNELS[4:]


def labeled(rate_hz=250, hum_hz=0, **facts):
    """Four trials of a 15 Hz rhythm that all channels share. The `late_channels` lag by 4 ms."""
    time = np.arange(16 * rate_hz)[:, None] / rate_hz
    lag_s = 0.004 * np.isin(CHANNELS, facts.get("late_channels", ()))
    samples = 10 * np.sin(2 * np.pi * 15 * (time - lag_s)) + 80 * np.sin(2 * np.pi * hum_hz * time)
    samples += np.random.default_rng(0).normal(0, 0.1, samples.shape)
    length = 4 * rate_hz
    trials = [CuedTrial(("left", "right")[n % 2], n * length, (n + 1) * length) for n in range(4)]
    recording = Recording(samples.astype(np.float32), CHANNELS, rate_hz, **facts)
    return LabeledRecording(recording, tuple(trials))


def built(*items, **options):
    return build_dataset(items, TrainingOptions(method="tangent", align=False, **options))


def wave(samples, hz, rate_hz=125):
    """Each channel's complex amplitude at `hz`, over the last four seconds."""
    return np.fft.rfft(samples[-4 * rate_hz :], axis=0)[4 * hz] / (2 * rate_hz)


def test_recordings_from_two_countries_each_get_their_own_notch():
    items = [labeled(hum_hz=hz, mains_hz=hz) for hz in (60, 50)]
    dataset = built(*items)
    assert (
        max(abs(wave(s, hz)).max() for s, hz in zip(dataset.aligned, (60, 50), strict=True)) < 0.1
    )
    assert (dataset.notches_hz, dataset.filter.mains_hz) == ((60, 50), 50)
    assert built(*items, mains_hz=60.0).notches_hz == (60, 50)
    assert abs(wave(built(*items, mains_hz=0.0).aligned[1], 50)).min() > 1
    assert built(labeled()).filter.mains_hz == 0


def test_clear_hum_overrules_the_mains_that_a_recording_states_as_in_a_session():
    item = labeled(hum_hz=50, mains_hz=60)
    dataset = built(replace(item, recording=checked_recording(item.recording)))
    assert dataset.filter.mains_hz == 50
    assert abs(wave(dataset.aligned[0], 50)).max() < 0.1
    assert built(labeled(mains_hz=60)).filter.mains_hz == 60


def test_calibration_notches_the_recordings_mains_and_leaves_out_what_was_muted(
    monkeypatch, tmp_path
):
    def windows(*muted):
        recording = labeled(hum_hz=50, mains_hz=50, muted=muted).recording
        monkeypatch.setattr(spatial_inputs, "read_recording", lambda *_: recording)
        options = spatial_inputs.CalibrationOptions()
        return spatial_inputs.load_windows(
            write(tmp_path / "a.edf", ""), "ica", options, ReadOptions()
        )

    data = windows(Event("C3", 2, 3))
    assert (len(data.windows), data.band.mains_hz) == (13, 50)
    assert abs(wave(np.hstack(data.windows).T, 50, 250)).max() < 0.1
    with pytest.raises(InputError, match="had muted C3 throughout"):
        windows(Event("C3", 0, 16))


@pytest.mark.parametrize(("rail_uv", "dropped"), [(None, []), (4e5, []), (187_500, ["C3"])])
def test_an_offset_is_railed_only_on_an_amplifier_of_that_range(rail_uv, dropped):
    item = labeled(rail_uv=rail_uv)
    item.recording.samples[:, 2] += 200_000
    assert built(item).screening["dropped_channels"] == dropped


def test_no_window_holds_a_muted_span_and_a_channel_that_is_always_muted_is_dropped():
    dataset = built(labeled(muted=(Event("c3", 5, 1), Event("Cz", 0, 16), Event("O1", 0, 16))))
    starts = built(labeled()).training.starts
    assert dataset.screening["dropped_channels"] == ["Cz"]
    kept = set(dataset.training.starts)
    assert not kept & set(range(4 * 125 + 20, 6 * 125))
    assert kept >= set(starts[starts > 6.3 * 125])


def lags_ms(dataset):
    waves = (wave(stream, 15) for stream in dataset.aligned)
    return [round(1000 * np.angle(own[0] / own[-1]) / (2 * np.pi * 15)) for own in waves]


def test_the_skew_is_kept_if_all_have_it_and_else_made_the_same(tmp_path):
    daisy, other = labeled(125, late_channels=LATE), labeled(250)
    starter = starter_decoder() / "montages" / "motor_8"
    replace(DecoderBundle.load(starter), training={"late_channels": LATE}).save(tmp_path)
    for items, start_from, late, lags in [
        ([daisy, daisy], "", LATE, [4, 4]),
        ([daisy, other], "", (), [0, 0]),
        ([daisy], starter, (), [0]),
        ([daisy, other], tmp_path, LATE, [4, 4]),
    ]:
        dataset = built(*items, start_from=str(start_from))
        assert (dataset.late_channels, lags_ms(dataset)) == (late, lags)


@pytest.mark.parametrize("word", OWN_WORDS)
def test_a_word_gives_no_control_and_nobody_elses_decoder(word, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    trainings = {
        "own": {"subject": "Ann"},
        "simulated": {"subject": "Ann", "stand_in": "simulated"},
        "control": {"subject": "Ann", "options": {"shuffle_labels": True}},
        "other": {"subject": "Ben"},
    }
    for saved_at, (name, training) in enumerate(trainings.items()):
        replace(DecoderBundle.load(bundled_decoder()), training=training).save(
            TRAINED_MODELS / name
        )
        os.utime(TRAINED_MODELS / name / "decoder.json", (saved_at, saved_at))
    assert OWN_WORDS[word]("Ann", is_person=True).name == "own"
    assert OWN_WORDS[word]("Ann", is_person=False).name == "simulated"
    with pytest.raises(InputError, match="trained on Ben, and this session names no subject"):
        OWN_WORDS[word]()


@pytest.mark.usefixtures("without_baselines")
def test_a_trained_control_is_not_the_latest_decoder(tmp_path):
    session = ["run", "sim/open_loop", "--fast", "--headless", "--inline", "--set", "blocks=2"]
    synaptick_json(*session, "--set", "prompt_s=5", "--out", "s", cwd=tmp_path)
    write(tmp_path / "c.yaml", "recordings: [s]\nmethod: csp_lda")
    words = ["train", "c.yaml", "--set", "folds=2", "--set", "shuffle_labels=true"]
    control = synaptick_json(*words, cwd=tmp_path)["decoder"]
    assert DecoderBundle.load(tmp_path / control).training["late_channels"] == []
    refused = synaptick("evaluate", "latest", "c.yaml", cwd=tmp_path)
    assert refused.returncode == 2 and "shuffled labels" in " ".join(refused.stderr.split())


def test_evaluate_takes_the_decoder_of_whoever_was_recorded(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    starter = DecoderBundle.load(starter_decoder() / "montages" / "motor_8")
    trainings = [
        {"subject": "Ann"},
        {"subject": "Ann", "stand_in": "simulated"},
        {"subject": "Ben"},
    ]
    for saved_at, training in enumerate(trainings):
        replace(starter, training=training).save(TRAINED_MODELS / str(saved_at))
        os.utime(TRAINED_MODELS / str(saved_at) / "decoder.json", (saved_at, saved_at))
    monkeypatch.setattr(run, "load_parts", lambda *_: [Part("", [labeled(subject="Ann")])])
    assert run.evaluate("latest", "a.yaml").decoder.name == "0"
    assert run.evaluate("latest", "a.yaml", ["subject=Ben"]).decoder.name == "2"
