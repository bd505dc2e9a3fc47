"""Choosing a flicker decoder and its frequencies, and running it in a session."""

from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.bundle import DecoderBundle
from modules.decoding.flicker_shipped import untrained_bundle
from modules.decoding.locate import (
    TRAINED_MODELS,
    bundled_decoder,
    flicker_decoder,
    latest_decoder,
    open_decoder,
    own_or_starter_decoder,
    starter_decoder,
)
from modules.flicker import DEFAULT_FLICKER_HZ, checked_flicker
from tests.support import synaptick, synaptick_json

LEDS = {"left": 13, "right": 17, "up": 21}


@pytest.mark.parametrize("frequencies", [DEFAULT_FLICKER_HZ, LEDS, {"up": 15}, {"left": 27.5}])
def test_sound_frequencies_pass(frequencies):
    assert checked_flicker(frequencies) == frequencies


@pytest.mark.parametrize(
    ("frequencies", "cause"),
    [
        ({"left": 10}, "alpha"),
        ({"left": 7.5, "right": 15}, r"15 Hz \(right\) and the double of 7.5 Hz"),
        ({"left": 13, "right": 15}, "under 3 Hz apart"),
        ({"left": 25}, "50 Hz mains"),
        ({"left": 29.5}, "60 Hz mains"),
        ({"left": 35}, "60 Hz screen"),
        ({"left": np.nan}, "must be above"),
        ({"sideways": 13}, "one or more of"),
        ({}, "one or more of"),
    ],
)
def test_a_trap_is_refused_by_name(frequencies, cause):
    with pytest.raises(InputError, match=cause):
        checked_flicker(frequencies)


def test_the_shipped_decoder_takes_the_back_of_any_cap():
    bundle = open_decoder(flicker_decoder(), ["C3", "EEG Oz-REF", "T5", "Po7."], LEDS)
    assert bundle.channels == ("EEG Oz-REF", "T5", "Po7.")
    assert bundle.classes == ("right", "left", "up")
    assert open_decoder(flicker_decoder(), ["O1"]).weights.flicker_hz == DEFAULT_FLICKER_HZ
    assert DecoderBundle.load(flicker_decoder()).filter == bundle.filter
    with pytest.raises(InputError, match="no channel at the back of the head"):
        open_decoder(flicker_decoder(), ["Ch1", "C3", "Pz"])


def test_a_trained_decoder_is_used_only_with_its_frequencies(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = (TRAINED_MODELS / "own").resolve()
    replace(untrained_bundle(["O1", "O2"], LEDS), training={}).save(folder)
    assert open_decoder(folder, OPENBCI_CHANNELS).weights.flicker_hz == LEDS
    with pytest.raises(InputError, match="was trained on"):
        open_decoder(folder, OPENBCI_CHANNELS, DEFAULT_FLICKER_HZ)
    with pytest.raises(InputError, match=r"reads imagery.*decoder=auto"):
        open_decoder(bundled_decoder(), OPENBCI_CHANNELS, LEDS)
    assert own_or_starter_decoder() == starter_decoder()
    assert own_or_starter_decoder(flicker_hz=LEDS) == latest_decoder(flicker_hz=LEDS) == folder
    assert own_or_starter_decoder(flicker_hz=DEFAULT_FLICKER_HZ) == flicker_decoder()
    with pytest.raises(InputError, match="no decoder"):
        latest_decoder()


def test_a_menu_by_flicker_learns_and_replays(tmp_path):
    finished = synaptick(
        *("run", "sim/choose", "--fast", "--headless", "--seconds", 60, "--out", tmp_path / "run"),
        *("--set", "decoder=auto", "--set", "flicker_hz={left: 13, right: 17, up: 21}"),
        *("--set", "copy=random"),
        cwd=tmp_path,
    )
    assert finished.returncode == 0, finished.stderr
    assert finished.stderr.count("move other electrodes") == 1
    replayed = synaptick_json("replay", tmp_path / "run", cwd=tmp_path)
    assert replayed["identical"]
    assert replayed["hits"] >= 3
    assert replayed["wrong"] == 0
