"""The flicker decoder's maths, against NumPy and SciPy, on damaged EEG, and on real EEG."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import fractional_matrix_power
from scipy.signal import get_window
from scipy.special import softmax
from scipy.stats import multivariate_normal

from modules.decoding.flicker import Flicker, FlickerWeights
from modules.decoding.flicker_fit import coefficients_at, decode_stream, fit_flicker_weights
from modules.decoding.frontend import Aligner
from modules.decoding.methods import METHODS
from modules.decoding.selections import HeardRounds
from modules.filtering.iir import SosFilter, design_sos
from modules.flicker import DEFAULT_FLICKER_HZ
from modules.labels import CLASS_CUES, CLASSES, LABELS
from modules.recordings.reader import read_recording

RATE, CHANNELS, TRIAL = 125, 6, 250
LEDS = {"right": 17, "left": 13, "up": 21}
UNTRAINED = FlickerWeights.untrained(DEFAULT_FLICKER_HZ, CHANNELS)


def looking(trials=80, strength=0.25, seed=0):
    """EEG with mixed noise, its trials' ends, and their labels. The label 4 is rest."""
    person, rng = np.random.default_rng(0), np.random.default_rng(seed)
    mixing = np.eye(CHANNELS) + 0.3 * person.standard_normal((CHANNELS, CHANNELS))
    labels = rng.permutation(trials) % 5
    hz = np.array([*DEFAULT_FLICKER_HZ.values(), 0])[labels].repeat(TRIAL)
    phase = 2 * np.pi * hz * np.arange(len(hz)) / RATE
    response = strength * (np.sin(phase) + 0.5 * np.sin(2 * phase))
    sources = rng.standard_normal((len(hz), CHANNELS)) + response[:, None]
    return (10 * sources @ mixing).astype(np.float32), TRIAL * np.arange(1, trials + 1), labels


def accuracy(outputs, labels):
    return np.mean((outputs.argmax(axis=1) == labels)[labels < 4])


def fourier(window, hz, taper):
    wave = get_window(taper, RATE)
    return (wave * np.exp(2j * np.pi * hz * np.arange(RATE) / RATE)) @ window / np.linalg.norm(wave)


def test_the_probabilities_are_those_of_the_gaussian_model():
    signal, stops, labels = looking(15)
    stop = 3010
    weights = fit_flicker_weights(coefficients_at(signal, stops, LEDS), labels, LEDS)
    network = Flicker(weights, RATE)
    network.learning = False
    network.push(signal[:stop])
    output, _ = network.infer(signal[stop - RATE : stop].T)

    def beside(end, hz):
        found = [
            fourier(signal[end - RATE : end], hz + step, "hann") for step in (-2, -1.5, 1.5, 2)
        ]
        return np.mean([np.outer(each, each.conj()).real for each in found], axis=0)

    ends = np.arange(RATE, stop + 1, 25)
    white, shares, powers = [], [], []
    for hz in np.outer(list(LEDS.values()), [1, 2]).ravel():
        ages = (1 - 0.2 / 30) ** np.arange(len(ends))[::-1]
        noise = np.average([beside(end, hz) for end in ends], axis=0, weights=ages)
        ridge = 0.01 * np.sort(noise.diagonal())[CHANNELS // 2] * np.eye(CHANNELS)
        root = fractional_matrix_power(noise + ridge, -0.5)
        white.append(root @ fourier(signal[stop - RATE : stop], hz, "boxcar"))
        shares.append(np.trace(root @ noise @ root) / CHANNELS)
        powers.append(np.trace(root @ beside(stop, hz) @ root) / CHANNELS)
    white = np.array(white) / np.sqrt(max(sum(powers) / sum(shares), 1))
    evidence = np.zeros(3)
    for line, z in enumerate(white):
        values, vectors = np.linalg.eigh(weights.responses[line // 2, line % 2].astype(float))
        seconds = weights.seconds[line // 2]
        spread = 1 + (seconds * (values - 1).clip(min=0) + 5) / (seconds + 10)
        parts = np.sqrt(2) * np.array([z.real, z.imag])
        ratio = multivariate_normal(cov=vectors * spread @ vectors.T).logpdf(parts).sum()
        ratio -= multivariate_normal(cov=np.eye(CHANNELS)).logpdf(parts).sum()
        evidence[line // 2] += 0.85 * (ratio + (1 - shares[line]) * np.log(spread).sum())
    np.testing.assert_allclose(output, [*softmax(evidence), 0], rtol=1e-4, atol=1e-7)
    assert network.resting == pytest.approx(1 / (1.35 + np.exp(evidence).mean()), rel=1e-4)


@settings(max_examples=10, deadline=None)
@given(st.lists(st.integers(RATE, 1500), max_size=40))
def test_any_chunking_gives_the_same_bits(cuts):
    signal = looking(6, strength=0.5)[0]
    signal[700:760, 2] = np.nan
    whole, _, resting = decode_stream(UNTRAINED, signal, [1500])
    chunked, _, chunked_resting = decode_stream(UNTRAINED, signal, [*cuts, 1500])
    assert whole[0].tolist() == chunked[-1].tolist()
    assert resting[0] == chunked_resting[-1]


def replaced(signal, where, values):
    signal[where] = values
    return signal


BURST = 3000 * np.random.default_rng(1).standard_normal((500, CHANNELS))
DAMAGE = {
    "none": lambda x: x,
    "common average": lambda x: x - x.mean(axis=1, keepdims=True),
    "flat": lambda x: replaced(x, np.s_[:, 0], 0),
    "bridged": lambda x: replaced(x, np.s_[:, 0], x[:, 1]),
    "muted": lambda x: replaced(x, np.s_[2000:, 0], np.nan),
    "muted at first": lambda x: replaced(x, np.s_[:4000, 0], np.nan),
    "artifact at first": lambda x: replaced(x, np.s_[:500], BURST),
    "artifact later": lambda x: replaced(x, np.s_[4000:4500], BURST),
    "louder": lambda x: replaced(x, np.s_[:1000], x[:1000] / 6),
}


@pytest.mark.parametrize("damage", DAMAGE)
def test_directions_and_rest_survive(damage):
    signal, stops, labels = looking()
    if damage == "common average":  # It would take away a response that every channel shares.
        signal[:, ::2] *= -1
    outputs, _, resting = decode_stream(UNTRAINED, DAMAGE[damage](signal), stops)
    outputs, resting, labels = outputs[20:], resting[20:], labels[20:]
    assert accuracy(outputs, labels) > 0.9
    assert resting[labels == 4].mean() > 0.5
    assert resting[labels < 4].mean() < 0.2


def test_nothing_is_claimed_without_noise_history_or_signal():
    signal, network = looking(4, strength=2)[0], Flicker(UNTRAINED, RATE)
    for samples, informed in [(signal[:130], False), (signal, True), (signal * np.nan, False)]:
        network.push(samples)
        output, _ = network.infer(samples[-RATE:].T)
        assert network.informed == informed
        assert informed or output.tolist() == [0.25] * 4


def test_one_direction_is_a_switch_against_rest():
    signal, stops, labels = looking()
    switch = FlickerWeights.untrained({"up": DEFAULT_FLICKER_HZ["up"]}, CHANNELS)
    outputs, _, resting = decode_stream(switch, signal, stops)
    np.testing.assert_allclose(outputs[:, 2], 1 - resting, atol=1e-6)
    assert np.mean((outputs[:, 2] > 0.5) == (labels == 2)) > 0.85


def test_selections_teach_though_some_are_wrong():
    signal, stops, labels = looking(400, strength=0.11)

    def later_accuracy(taught):
        network = Flicker(UNTRAINED, RATE)
        network.learning = False
        rounds, outputs = HeardRounds(network), []
        for number, (stop, label) in enumerate(zip(stops, labels, strict=True)):
            network.push(signal[stop - TRIAL : stop])
            outputs.append(network.infer(signal[stop - RATE : stop].T)[0])
            rounds.hear(number)
            if taught and label < 4:
                cues = [-1] * 32
                cues[number % 32] = CLASS_CUES[CLASSES[(label + (number % 10 == 0)) % 4]]
                rounds.answer(cues)
        return accuracy(np.array(outputs)[150:], labels[150:])

    assert later_accuracy(True) > later_accuracy(False) + 0.04


def test_a_long_rest_does_not_undo_a_calibration():
    signal, stops, labels = looking(200, strength=0.11)
    found = coefficients_at(signal, stops, DEFAULT_FLICKER_HZ)
    trained = fit_flicker_weights(found, labels, DEFAULT_FLICKER_HZ)
    later, stops, labels = looking(100, strength=0.11, seed=1)
    scores = []
    for weights, rest_trials in [(UNTRAINED, 30), (trained, 30), (trained, 900)]:
        rest = looking(rest_trials, strength=0, seed=2)[0]
        outputs = decode_stream(weights, np.vstack([rest, later]), stops + len(rest))[0]
        scores.append(-np.log(outputs[labels < 4, labels[labels < 4]]).mean())
    untrained_loss, fresh_loss, rested_loss = scores
    assert rested_loss < 1.15 * fresh_loss < untrained_loss


def real_session(path):
    recording = read_recording(path)
    names, rate_hz = recording.channels, recording.rate_hz
    band = METHODS["flicker"].band
    band = type(band)(50, band.low_hz, band.high_hz)
    filtered = SosFilter(design_sos(band, rate_hz), len(names)).process(recording.samples)
    windows = [
        (round((event.onset_s + end_s) * RATE), LABELS.index(event.name))
        for event in recording.events
        for end_s in (1, 2, 3, 4)
    ]
    return Aligner(names, rate_hz, names).process(filtered), *np.array(windows).T


def test_real_eeg_is_decoded_with_honest_probabilities(shared_data):
    results = []
    for path in sorted(shared_data.glob("flicker/*/*_session1.edf")):
        signal, stops, labels = real_session(path)
        outputs, _, resting = decode_stream(FlickerWeights.untrained(LEDS, 8), signal, stops)
        results.append((outputs, resting, labels))
        assert accuracy(outputs, labels) > 0.7
    outputs, resting, labels = map(np.concatenate, zip(*results, strict=True))
    assert accuracy(outputs, labels) > 0.83
    assert outputs[labels < 4].max(axis=1).mean() == pytest.approx(
        accuracy(outputs, labels), abs=0.04
    )
    assert np.mean(resting[labels == 4] > 0.5) > 0.7 > 0.35 > np.mean(resting[labels < 4] > 0.5)
