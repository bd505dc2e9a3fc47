"""Training and evaluating decoders for flicker."""

import re
from dataclasses import replace

import numpy as np
import pytest

import synaptick
from main.support.errors import InputError
from modules.flicker import DEFAULT_FLICKER_HZ
from modules.recordings.recording import Event, Recording
from Offline_EEGNet.config import load_config
from Offline_EEGNet.scoring.findings import verdict
from Offline_EEGNet.sweep.grid import parse_grid
from Offline_EEGNet.sweep.job import attempt
from Offline_EEGNet.sweep.plan import plan_sweep
from tests.support import synaptick_json

LEDS = {"left": 13, "right": 17, "up": 21}
SETTING = "flicker_hz={left: 13, right: 17, up: 21}"
CHANNELS = ("Fp1", "C3", "O1", "Oz", "O2", "POz")

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def looking(shown=LEDS, seed=0, **facts):
    """Five rounds of each flicker and rest, with a railed forehead in every trial."""
    random, cues = np.random.default_rng(seed), [*shown, "rest"] * 5
    samples = random.normal(0, 8, (len(cues), 375, len(CHANNELS)))
    samples[:, 150:200, 0] += 5000
    for trial, cue in zip(samples, cues, strict=True):
        wave = np.sin(2 * np.pi * shown.get(cue, 0) * np.arange(375) / 125)
        trial[:, 2:] += 4 * wave[:, None]
    events = tuple(Event(cue, 3.0 * at, 3.0) for at, cue in enumerate(cues))
    return Recording(np.concatenate(samples), CHANNELS, 125, events, **facts)


def train(recordings, out, **options):
    return synaptick.train(recordings, out, report=False, folds=2, **options)


def test_accuracy_on_real_eeg_stays_above_its_floor(shared_data, tmp_path):
    person, out = shared_data / "flicker" / "P01", tmp_path / "own"
    trained = synaptick_json("train", person / "calibration.yaml", "--set", SETTING, "--out", out)
    assert (trained["method"], trained["flicker_hz"]) == ("flicker", LEDS)
    assert trained["baselines"].keys() == {"csp_lda", "tangent_space", "filter_bank_cca"}
    assert trained["accuracy"] > trained["baselines"]["filter_bank_cca"] > 0.7
    report = (out / "report.html").read_text(encoding="utf-8")
    assert "right, 17 Hz" in report
    assert not [word for word in ("imagery", "imagined", "motor", "movement") if word in report]

    # Each floor lies two points below what was measured.
    assert synaptick.evaluate("flicker", person / "later.yaml", flicker_hz=LEDS).accuracy > 0.803
    assert synaptick.evaluate(out, person / "later.yaml").accuracy > 0.85


def test_the_recordings_choose_the_method_and_only_the_back_of_the_head_is_screened(tmp_path):
    result = train(looking(flicker_hz=LEDS), tmp_path / "own")
    bundle = synaptick.open_decoder(result.decoder).bundle
    assert (bundle.method, bundle.weights.flicker_hz) == ("flicker", LEDS)
    assert bundle.channels == CHANNELS[2:]
    assert result.trials == {"right": 5, "left": 5, "up": 5, "rest": 5}
    assert result.accuracy > 0.95

    later = looking(seed=1, flicker_hz=LEDS)
    for decoder in ("flicker", result.decoder):
        scored = synaptick.evaluate(decoder, later)
        assert scored.flicker_hz == LEDS
        assert scored.accuracy > 0.95
        assert scored.overall.speed["rest"] < scored.overall.speed["left"] / 2
    with pytest.raises(InputError, match="but the decoder has"):
        synaptick.evaluate(result.decoder, looking(seed=1, flicker_hz={"left": 17, "right": 13}))


@pytest.mark.parametrize("shown", [{"left": 13}, {"left": 13, "right": 17}])
def test_the_decoder_has_exactly_the_directions_of_the_option(shown, tmp_path):
    result = train(looking(), tmp_path / "own", flicker_hz=shown)
    assert synaptick.open_decoder(result.decoder).bundle.weights.flicker_hz == shown
    assert result.accuracy > 0.9
    assert any("'flicker_hz' lacks" in warning for warning in result.warnings)


def test_a_shuffled_control_is_at_chance(tmp_path):
    result = train(looking(), tmp_path / "control", flicker_hz=LEDS, shuffle_labels=True)
    assert not result.evaluation.beats_chance
    assert max(result.accuracy, result.baselines["filter_bank_cca"]) < 0.6


def test_the_default_frequencies_are_assumed_only_where_the_eeg_shows_them(tmp_path):
    assert train(looking(DEFAULT_FLICKER_HZ), tmp_path / "own", method="flicker").accuracy > 0.95
    one_hertz_off = looking(
        {"left": DEFAULT_FLICKER_HZ["left"], "up": DEFAULT_FLICKER_HZ["up"] + 1}
    )
    with pytest.raises(InputError, match=r"no response at .*: {up.*flicker_hz"):
        train(one_hertz_off, tmp_path / "wrong", method="flicker")
    with pytest.raises(InputError, match=r"no response at .*: {up.*flicker_hz"):
        synaptick.evaluate("flicker", one_hertz_off)


@pytest.mark.parametrize("stated", [{"right": 16}, {"left": 17, "right": 13}])
def test_frequencies_are_refused_if_the_eeg_follows_others(stated, tmp_path):
    reason = r"right responds at 17 Hz.*flicker_hz={right: 17, left: 13, up: 21}"
    with pytest.raises(InputError, match=reason):
        train(looking(), tmp_path / "own", flicker_hz=LEDS | stated)
    # Scoring stores nothing, and exchanged frequencies make a control.
    result = synaptick.evaluate("flicker", looking(), flicker_hz=LEDS | stated)
    assert re.search(reason, result.summary()["warnings"][-1])
    assert "right responds at 17 Hz" in result._repr_html_()


def test_a_person_with_no_response_to_one_frequency_is_not_refused():
    assert synaptick.evaluate("flicker", looking(LEDS | {"up": 0}), flicker_hz=LEDS).accuracy > 0.6


def test_flicker_that_nobody_stated_does_not_pass_for_imagery(tmp_path):
    with pytest.raises(InputError, match=r"seem to be of flicker.*{right: 17, left: 13, up: 21}"):
        train(looking(), tmp_path / "own")
    result = train(looking(), tmp_path / "own", method="csp_lda", channels=list(CHANNELS[1:]))
    assert "seem to be of flicker" in verdict(result.evaluation)[0]


def test_messages_say_what_was_given_in_place_of_a_file(tmp_path):
    with pytest.raises(InputError, match=r"is a folder.*recordings: \["):
        load_config(tmp_path)
    in_front = replace(looking(), channels=("Fp1", "Fp2", "F3", "F4", "C3", "C4"))
    with pytest.raises(InputError, match="has no channel at the back") as refusal:
        train(in_front, tmp_path / "own", flicker_hz=LEDS)
    assert "None" not in str(refusal.value)


def test_evaluate_takes_the_word_default_for_the_frequencies():
    recording = looking(DEFAULT_FLICKER_HZ, flicker_hz=DEFAULT_FLICKER_HZ)
    assert synaptick.evaluate("flicker", recording, flicker_hz="default").accuracy > 0.95
    with pytest.raises(InputError, match="but 'flicker_hz' has"):
        synaptick.evaluate("flicker", looking(flicker_hz=LEDS), flicker_hz="default")


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"method": "tangent"}, "recorded with flicker.*for imagined movements"),
        ({"flicker_hz": {"left": 17, "right": 13}}, "but 'flicker_hz' has"),
        ({"flicker_hz": LEDS, "method": "csp_lda"}, "'flicker_hz' needs the method flicker"),
        ({"flicker_hz": {"left": 10}}, r": flicker_hz cannot be decoded.*alpha.*}\.$"),
        ({"align": True}, "Leave out 'spatial' and 'align'"),
        ({"method": "flicker", "start_from": "starter"}, "'start_from' needs the method"),
    ],
)
def test_options_that_do_not_fit_flicker_are_refused(options, reason, tmp_path):
    with pytest.raises(InputError, match=reason):
        train(looking(flicker_hz=LEDS), tmp_path / "own", **options)


def test_imagery_and_flicker_are_not_taken_for_each_other(tmp_path):
    with pytest.raises(InputError, match="the decoder is for imagined movements"):
        synaptick.evaluate("starter", looking(flicker_hz=LEDS))
    session = tmp_path / "imagery"
    synaptick.run("sim/open_loop", seconds=20, fast=True, inline=True, headless=True, out=session)
    with pytest.raises(InputError, match="Nothing flickered"):
        train(session, tmp_path / "own", method="flicker")
    with pytest.raises(InputError, match="Nothing flickered"):
        synaptick.evaluate("flicker", session)


def test_a_sweep_scores_flicker_and_its_baseline(shared_data):
    config = shared_data / "flicker" / "P03" / "calibration.yaml"
    (row,) = plan_sweep([config], parse_grid([SETTING], []))
    score = attempt(row.jobs[0])
    assert row.combination == {}
    assert score.accuracy > 0.8
    assert score.baselines["filter_bank_cca"] > 2 * row.chance
