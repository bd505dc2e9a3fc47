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
from modules.labels import CLASSES
from modules.recordings.labeled import CuedTrial, LabeledRecording, find_trials
from modules.recordings.reader import read_recording
from modules.recordings.recording import Event, Recording
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.evaluate.run import evaluate, evaluate_parts, figures_of, played_trials
from Offline_EEGNet.scoring.evaluate_inputs import Part
from Offline_EEGNet.scoring.live_loop import Loop, LoopTrace
from scripts.report.training_text import describe_evaluation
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


def test_a_bridge_is_named_and_not_laid_on_the_decoder(demo):
    samples, channels = demo.recording.samples.copy(), demo.recording.channels
    samples[:, channels.index("C4")] = samples[:, channels.index("C3")]
    result = scored(replace(demo, recording=replace(demo.recording, samples=samples)))
    page = describe_evaluation(result)
    assert result.holds[0]["reason"] == "bridged" and "C3, C4" in page.problems[0]
    assert "signal may be the reason" in page.verdict and page.next_step.startswith("Wipe")
    assert not any("synaptick set" in warning for warning in result.warnings)


def test_classes_in_blocks_get_no_accuracy(demo):
    names = ["left"] * 6 + ["right"] * 6
    trials = [trial._replace(label=name) for trial, name in zip(demo.trials, names, strict=True)]
    result = scored(replace(demo, trials=tuple(trials)))
    summary = result.summary()
    assert summary["accuracy"] is summary["by_config"][0]["accuracy"] is None
    assert not summary["beats_chance"] and "confounded with time" in " ".join(result.warnings)
    assert "no accuracy" in describe_evaluation(result).verdict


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


def played(*recordings, decoder="bundled"):
    return Loop(decoder, []).play(recordings, lambda share_done: None)


def first_seconds(demo, seconds, **facts):
    return replace(demo.recording, samples=demo.recording.samples[: seconds * 125].copy(), **facts)


def test_later_samples_change_no_earlier_output(demo):
    first, second = first_seconds(demo, 4), first_seconds(demo, 4, rail_uv=187_500)
    whole = played(first, second)
    for changed_from in (10, 200):
        samples = second.samples.copy()
        samples[changed_from:] += 170_000
        changed = played(first, replace(second, samples=samples))
        before = whole.heard_s <= 4 + changed_from / 125
        assert changed.outputs[before].tobytes() == whole.outputs[before].tobytes()
        assert not np.array_equal(changed.outputs[~before], whole.outputs[~before])


def test_each_recording_is_played_with_its_own_rate_order_offset_and_mains(demo):
    def with_hum(mains_hz, offset_uv, order, hum_uv=100):
        samples = signal.resample_poly(first_seconds(demo, 8).samples, 2, 1, padtype="line")
        hum = hum_uv * np.sin(2 * np.pi * mains_hz * np.arange(len(samples))[:, None] / 250)
        samples = (samples + offset_uv + hum * np.linspace(-1, 1, samples.shape[1]))[:, ::order]
        names = demo.recording.channels[::order]
        return Recording(samples.astype(np.float32), names, 250, mains_hz=mains_hz)

    first = first_seconds(demo, 4)
    ours = played(first, with_hum(50, 9e4, -1), with_hum(60, -7e4, 1))
    wanted = played(first, with_hum(50, 0, 1, hum_uv=0), with_hum(60, 0, 1, hum_uv=0))
    assert ours.starts_s == (0, 4, 12)
    settled = (ours.heard_s - 4) % 8 > 3  # As live, a start with strong hum is distrusted.
    assert np.abs(ours.outputs - wanted.outputs)[settled].mean() < 0.02
    assert ours.clean[settled].all()


def test_an_offset_is_railed_only_on_an_amplifier_of_that_range(demo):
    usual, offset = first_seconds(demo, 4), first_seconds(demo, 4, rail_uv=None)
    offset.samples[:, 2:4] += 200_000
    np.testing.assert_allclose(played(offset).outputs, played(usual).outputs, atol=0.01)
    trace = played(offset, replace(offset, rail_uv=187_500), offset)
    assert trace.clean[trace.heard_s.searchsorted([3, 7, 11])].tolist() == [True, False, True]


def test_a_muted_channel_is_not_heard_while_it_is_muted(demo):
    muted = (Event(demo.recording.channels[2], 2, 3),)
    usual, noisy = (first_seconds(demo, 8, muted=muted) for _ in range(2))
    noisy.samples[275:400, 2] += np.random.default_rng(0).normal(0, 15, 125)
    heard, unmuted = played(usual), played(replace(usual, muted=()))
    np.testing.assert_allclose(played(noisy).outputs, heard.outputs, atol=1e-3)
    differs = (heard.outputs != unmuted.outputs).any(axis=1)
    assert heard.heard_s[differs.argmax()] == pytest.approx(2.05, abs=0.06)


def test_the_skew_that_a_recording_states_is_corrected(demo):
    usual = first_seconds(demo, 8, late_channels=())
    skewed = replace(usual, samples=usual.samples.copy())
    skewed.samples[:, 8:] = signal.resample_poly(usual.samples[:, 8:], 2, 1, padtype="line")[
        np.arange(-1, 1999, 2).clip(0)
    ]
    wanted, left, corrected = (
        played(item, decoder="starter").outputs
        for item in (usual, skewed, replace(skewed, late_channels=usual.channels[8:]))
    )
    assert np.abs(corrected - wanted).mean() < np.abs(left - wanted).mean() / 2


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


def test_training_data_is_refused_and_other_data_gets_a_readable_report(demo, tmp_path):
    bundle = DecoderBundle.load(DEMO_DATA / "decoder")
    training = {**bundle.training, "fingerprints": [demo.fingerprint.to_json()]}
    replace(bundle, training=training).save(tmp_path / "[b] 007")
    with pytest.raises(InputError, match="was trained on"):
        evaluate(tmp_path / "[b] 007", [DEMO])
    bundle.save(tmp_path / "other" / "[b] 007")
    done = synaptick("evaluate", "[b] 007", DEMO, cwd=tmp_path / "other")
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
