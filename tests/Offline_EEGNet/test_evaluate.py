from dataclasses import replace

import numpy as np
import pytest
from scipy import signal

from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from main.support.locations import DEMO_DATA
from modules.decoding.bundle import DecoderBundle
from modules.decoding.origin import DecoderOrigin
from modules.filtering.iir import FilterSettings, design_sos
from modules.labels import CLASSES
from modules.recordings.labeled import CuedTrial, LabeledRecording, find_trials
from modules.recordings.reader import read_recording
from modules.recordings.recording import Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.evaluate.run import evaluate, evaluate_parts, figures_of, played_trials
from Offline_EEGNet.scoring.evaluate_inputs import Part
from Offline_EEGNet.scoring.live_loop import Loop, LoopTrace, join
from tests.support import synaptick, synaptick_json, write

DEMO = DEMO_DATA / "recording.edf"


@pytest.fixture(scope="module")
def demo():
    recording = read_recording(DEMO)
    return LabeledRecording(recording, find_trials(recording, {}))


def scored(*items, shuffle=False):
    parts = [Part(str(number), [item]) for number, item in enumerate(items)]
    return evaluate_parts(Loop("bundled", []), parts, shuffle)


def test_the_figures_are_those_of_a_recorded_playback(demo, tmp_path):
    options = RunOptions(fast=True, inline=True, headless=True, out=tmp_path / "s")
    task = open_session(run_session("demo/playback", ["decoder=bundled"], options).folder)["task"]
    heard = np.floor(np.arange(1, len(task) + 1) * 0.05 * 125 + 1e-4)
    right, speeds = [], {}
    for label, start, stop in demo.trials:
        for end in range(start + 63 + 125, stop + 1, 25) if label in CLASSES else ():
            right.append(CLASSES[task["decoder_output"][heard <= end][-1].argmax()] == label)
        steps = task["cursor_step"][(heard > start + 187.5) & (heard <= stop)]
        speeds.setdefault(label, []).extend(np.hypot(*steps.T))
    write(tmp_path / "c.yaml", f"recordings: ['{DEMO}']\nmethod: csp_lda\nskip_s: 2")
    result = synaptick_json("evaluate", "bundled", "c.yaml", cwd=tmp_path)
    assert (result["windows"], result["chance"]) == (len(right), 0.25)
    assert result["accuracy"] == pytest.approx(np.mean(right))
    assert result["interval"][0] < result["accuracy"] < result["interval"][1]
    full = DecoderBundle.load(DEMO_DATA / "decoder").gain * 0.05
    wanted = {label: np.mean(own) / full for label, own in speeds.items() if own}
    assert result["speed"] == pytest.approx(wanted, rel=1e-3)
    assert result["by_config"][0]["confusion"] == result["confusion"]


def test_the_windows_are_as_many_as_training_scores(make_labeled):
    item = make_labeled(["left", "rest", "right", "up", "left"], trial_s=2.93)
    trace = LoopTrace(None, np.arange(1, 400) * 0.05, None, None, None, None)
    ours = [len(t.window_ticks) for t in played_trials(item, 0, trace) if t.label != "rest"]
    trials = build_dataset([item], TrainingOptions(method="csp_lda")).scored.trials
    assert ours == np.unique(trials, return_counts=True)[1].tolist()


def test_one_direction_is_scored_against_rest_at_one_half(make_labeled):
    item = make_labeled(["up", "rest", "left"], rate_hz=125, trial_s=4)
    heard, outputs = np.arange(1, 241) * 0.05, np.zeros((240, 4))
    outputs[:, CLASSES.index("up")] = np.where(heard < 6.05, 0.6, 0.4)
    origin = DecoderOrigin("", "", "tangent", ("up",), "probabilities")
    trace = LoopTrace(origin, heard, outputs, np.ones(240), np.ones(240, bool), np.zeros((240, 2)))
    trials = list(played_trials(item, 0, trace))
    figures = figures_of(trials, trace, 0)
    assert figures.confusion == {"up": {"up": 13, "rest": 0}, "rest": {"up": 3, "rest": 10}}
    assert (figures.accuracy, figures.chance) == (pytest.approx(23 / 26), 0.5)
    assert figures_of(trials[1:], trace, 0).accuracy is None


def test_a_join_does_not_ring_whatever_the_rate_order_offset_and_hum():
    def hum(rate_hz, channels, offsets, phase):
        time = np.arange(5 * rate_hz)[:, None] / rate_hz
        samples = offsets + 300 * np.sin(2 * np.pi * 60 * time + phase) + 100 * time
        return Recording(samples.astype(np.float32), channels, rate_hz)

    first = hum(250, ("C3", "C4"), [-9e4, 4e4], 0)
    visit = join([first, hum(500, ("Cz", "c4", "c3"), [0, -7e4, 9e4], 2), first])
    assert (visit.channels, visit.starts_s) == (("C3", "C4"), (0, 5, 10))
    np.testing.assert_array_equal(visit.samples[:1250], first.samples)
    centred = visit.samples - visit.samples[0]
    filtered = signal.sosfilt(design_sos(FilterSettings(), 250), centred, axis=0)
    assert np.abs(filtered[750:]).max() < 10


def test_a_railed_channel_stays_railed_and_does_not_spoil_the_next_recording():
    sound = Recording(np.full((500, 1), 5e4, np.float32), ("C3",), 125)
    railed = replace(sound, samples=np.full((500, 1), 187_500, np.float32))
    assert join([sound, railed, sound]).samples[[250, 750, 1250], 0].tolist() == [5e4, 187_500, 5e4]


def test_a_later_part_changes_nothing_before_it_and_labels_reach_no_module(demo):
    turned = demo.recording.samples[:, ::-1] + np.float32(60_000)
    other = replace(demo.recording, samples=turned, channels=demo.recording.channels[::-1])
    alone = scored(demo).overall
    result = scored(demo, LabeledRecording(other, demo.trials))
    (_, first), (_, second) = result.by_config
    assert first == alone
    assert second.accuracy == pytest.approx(alone.accuracy, abs=0.1)
    assert second.flagged == alone.flagged
    as_rest = tuple(CuedTrial("rest", *t[1:]) if t.label == "up" else t for t in demo.trials)
    relabelled = scored(replace(demo, trials=as_rest)).overall
    assert relabelled.confusion["left"] == alone.confusion["left"]


def test_a_files_padding_is_no_artifact(demo):
    padded = np.pad(demo.recording.samples, ((0, 100), (0, 0)), constant_values=0.01)
    result = scored(replace(demo, recording=replace(demo.recording, samples=padded)), demo)
    assert result.overall == scored(demo, demo).overall
    assert not any("Flat" in warning for warning in result.warnings)


def test_a_decoder_with_several_montages_takes_the_one_that_fits(tmp_path):
    bundle = DecoderBundle.load(DEMO_DATA / "decoder")
    replace(bundle, channels=tuple(f"X{name}" for name in bundle.channels)).save(tmp_path / "d")
    bundle.save(tmp_path / "d/montages/usual")
    assert evaluate(tmp_path / "d", DEMO).decoder.name == "usual"


def test_rest_alone_has_a_speed_and_shuffled_labels_lose_the_accuracy(demo):
    result = scored(demo, replace(demo, trials=(CuedTrial("rest", 0, 2000),)), shuffle=True)
    idle = result.by_config[1][1]
    assert (idle.accuracy, list(idle.speed)) == (None, ["rest"])
    assert result.overall.accuracy < 0.6
    assert any("has no accuracy" in warning for warning in result.warnings)


def test_training_data_is_pointed_out_in_the_readable_report(demo, tmp_path):
    bundle = DecoderBundle.load(DEMO_DATA / "decoder")
    training = {**bundle.training, "fingerprints": [demo.fingerprint.to_json()]}
    replace(bundle, training=training).save(tmp_path / "[b] 007")
    done = synaptick("evaluate", "[b] 007", DEMO, cwd=tmp_path)
    assert "was trained on" in done.stderr
    assert "[b] 007" in done.stdout
    assert "chance is 25%" in done.stdout


@pytest.mark.parametrize(
    ("extra", "settings", "said"),
    [
        ("channels: [C3, C4]", [], "as 'channels' leaves it .* has no channel"),
        ("trials_s: 4", [], "Did you mean 'trial_s'"),
        ("", ["kf_clda.gian=1"], "Did you mean 'gain'"),
        ("", ["kf_clda.adapt=true"], "cannot be set"),
        ("", ["targets=8"], "no setting 'targets'"),
        ("", ["shuffle_labels=perhaps"], "shuffle_labels"),
    ],
)
def test_bad_input_is_named(tmp_path, extra, settings, said):
    write(tmp_path / "c.yaml", f"recordings: ['{DEMO}']\n{extra}")
    with pytest.raises(InputError, match=said):
        evaluate("bundled", [tmp_path / "c.yaml"], settings)
