"""Both stand-ins, in a model that flickers."""

from dataclasses import replace

import numpy as np
import pytest

from main.api import MismatchError, ValueSpec
from main.harness import Harness
from main.signals import Signal
from modules.acquisition.stand_in import recorded_subject_module
from modules.acquisition.stand_in.recorded_subject_module import RecordedSubject
from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject
from modules.acquisition.stand_in.simulator import Simulator
from modules.acquisition.virtual.feed import SimulatedFeed
from modules.flicker import FLICKER_KEY
from modules.labels import Cue
from tests.modules.acquisition.stand_in.test_recorded_subject_module import write_list

HZ = {"left": 13.0, "right": 17.0, "up": 21.0}
RATE = 125


def amplitude(samples, hz):
    wave = np.exp(2j * np.pi * hz * np.arange(len(samples)) / RATE)
    return 2 * np.abs(wave @ (samples - samples.mean(axis=0))) / len(samples)


def simulator(**options):
    return Simulator(["O1", "P3", "C3"], RATE, np.random.default_rng(0), **options)


def response(*spans):
    """The response alone: the same EEG with and without it, subtracted."""
    pair = [simulator(flicker_hz=HZ, flicker_strength=strength) for strength in (1, 0)]
    full, none = (np.vstack([each.generate(*span) for span in spans]) for each in pair)
    return full - none


def watching(subject, flicker_hz=HZ):
    subject.context.signals = {"decoded": Signal(ValueSpec((4,), info={FLICKER_KEY: flicker_hz}))}
    return Harness(subject, target_pos=ValueSpec((2,)))


def test_the_response_is_at_the_back_and_at_the_frequency_looked_at_and_its_double():
    samples = response((20 * RATE, Cue.RIGHT))
    back, middle, centre = amplitude(samples, 17)
    assert back > 2 * middle > 20 * centre
    assert 0.1 * back < amplitude(samples, 34)[0] < 0.5 * back
    assert 0.05 * back < amplitude(samples, 13)[0] < 0.2 * back
    assert amplitude(samples, 15)[0] < 0.03 * back


def test_the_response_comes_late_rises_and_ends_with_the_flicker():
    samples = np.abs(response((2 * RATE, Cue.LEFT), (3 * RATE, Cue.LEFT, False))[:, 0])
    assert not samples[:12].any()
    assert samples[12:20].max() < 0.5 * samples[RATE : 2 * RATE].max()
    assert samples[-RATE:].max() < 0.01


def test_chunks_do_not_matter():
    whole, parts = simulator(flicker_hz=HZ), simulator(flicker_hz=HZ)
    chunks = [parts.generate(count, Cue.UP) for count in (1, 0, 7, 92)]
    np.testing.assert_array_equal(whole.generate(100, Cue.UP), np.vstack(chunks))


@pytest.mark.parametrize(
    "options", [{"imagery_strength": 0}, {"flicker_hz": HZ, "flicker_strength": 0}]
)
def test_with_no_strength_the_eeg_says_nothing_of_the_intention(options):
    left, right = (simulator(**options).generate(500, cue) for cue in (Cue.LEFT, Cue.RIGHT))
    np.testing.assert_array_equal(left, right)


def test_the_virtual_board_looks_too():
    samples = SimulatedFeed(["O1"], RATE, 0, 60, flicker_hz=HZ)(12 * RATE)[-4 * RATE :]
    assert amplitude(samples, 17) > 2 * amplitude(samples, 21)


def test_the_subject_looks_only_at_patches_that_exist_and_flicker():
    harness = watching(SimulatedSubject(channels=["O1"], imagery_strength=0))
    steps = [harness.step(target_pos=(-0.2, -0.7)) for _ in range(220)][20:]
    assert {step["intention"][0] for step in steps} == {Cue.LEFT}
    looking = amplitude(np.vstack([step["eeg"] for step in steps]), 13)
    steps = [harness.step(paused=True) for _ in range(220)][20:]
    assert looking > 3 * amplitude(np.vstack([step["eeg"] for step in steps]), 13)


def test_the_recorded_subject_takes_time_to_move_its_eyes_and_respond(tmp_path):
    def seconds_until_left(flicker_hz):
        subject = RecordedSubject(input=write_list(tmp_path, [*HZ, "rest"]))
        harness = watching(subject, flicker_hz)
        ticks = [harness.step(target_pos=(-1, 0))["eeg"][:, 0].std() > 5 for _ in range(40)]
        return 0.05 * ticks.index(True)

    assert seconds_until_left(HZ) - seconds_until_left({}) == pytest.approx(0.45, abs=0.06)


@pytest.mark.parametrize(
    ("recorded", "model", "message"),
    [
        (HZ, HZ | {"left": 14.0}, "flicker_hz={left: 13, right: 17, up: 21}"),
        (HZ, {}, "the model has no flicker"),
        ({}, HZ | {"down": 15.0}, "no trials of down"),
    ],
)
def test_recordings_of_other_frequencies_are_refused(
    tmp_path, monkeypatch, recorded, model, message
):
    load = recorded_subject_module.load_labeled

    def load_with_flicker(listed):
        (one,) = load(listed)
        return [replace(one, recording=replace(one.recording, flicker_hz=recorded))]

    monkeypatch.setattr(recorded_subject_module, "load_labeled", load_with_flicker)
    path = write_list(tmp_path, list(HZ))
    with pytest.raises(MismatchError, match=message):
        watching(RecordedSubject(input=path), model)
    watching(RecordedSubject(input=path), {"left": 13.0, "up": 21.0})
