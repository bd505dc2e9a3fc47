"""The bundled decoder's alignment, on stretches of the simulated subject that it has not seen."""

import shutil
from dataclasses import replace

import numpy as np
import pytest

from main.support.errors import InputError
from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.alignment import Alignment
from modules.decoding.alignment_model import SETTINGS
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.locate import bundled_decoder
from modules.decoding.methods import classifier
from modules.decoding.prefilter import Prefilter
from modules.filtering.iir import SosFilter, design_sos
from modules.labels import CLASS_CUES, CLASSES, LABELS, REST, Cue

RATE = 125
TRIALS = [(name, 4) for name in LABELS]


@pytest.fixture(scope="module")
def bundle():
    return DecoderBundle.load(bundled_decoder())


@pytest.fixture(scope="module")
def model(bundle):
    return bundle.prefilter.alignment


def simulate(bundle, stretches):
    """Filtered EEG for each (label, seconds) in turn, and the label of each second."""
    subject = Simulator(bundle.channels, RATE, np.random.default_rng(7))
    raw = [subject.generate(s * RATE, CLASS_CUES.get(name, Cue.STILL)) for name, s in stretches]
    band_pass = SosFilter(design_sos(bundle.filter, RATE), len(bundle.channels))
    return band_pass.process(np.vstack(raw)), np.repeat(*zip(*stretches, strict=True))


@pytest.fixture(scope="module")
def eeg(bundle):
    return simulate(bundle, TRIALS * 15)[0]


def decode(bundle, eeg):
    """Each second's likeliest direction, and its probability of rest."""
    channels, live = bundle.channels, classifier(bundle.weights, RATE)
    frontend = Frontend(
        Aligner(channels, RATE, channels), bundle.statistics, RATE, bundle.prefilter
    )
    windows = frontend.process(eeg).reshape(-1, RATE, len(channels))
    found = [(CLASSES[live.infer(window.T)[0].argmax()], live.resting) for window in windows]
    return [np.array(column) for column in zip(*found, strict=True)]


def unaligned(bundle):
    return replace(bundle, prefilter=Prefilter())


def relative_error(found, expected):
    return np.linalg.norm(found - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize("longest", [2, 9, 126, 700])
def test_any_chunking_gives_the_same_bits(model, eeg, longest):
    samples = eeg[:1500].copy()
    samples[300:320, 2], samples[700:705] = np.nan, np.inf
    stops = np.cumsum(np.random.default_rng(0).integers(0, longest, 4000))
    stream = Alignment(model)
    stream.warm()
    chunks = [stream.process(chunk) for chunk in np.split(samples, stops[stops < len(samples)])]
    assert np.vstack(chunks).tobytes() == Alignment(model).process(samples).tobytes()


def test_no_sample_depends_on_a_later_one(model, eeg):
    changed = eeg[:1000].copy()
    changed[560:] *= 3
    first, second = (Alignment(model).process(samples) for samples in (eeg[:1000], changed))
    np.testing.assert_array_equal(first[:560], second[:560])
    np.testing.assert_array_equal(first[:RATE], eeg[:RATE])


@pytest.mark.parametrize("gain", [0.5, 3])
def test_a_fixed_gain_is_undone(model, eeg, gain):
    # Only beyond usual drift may it rotate, so both streams are put there.
    model = replace(
        model, settings=np.where(np.array(SETTINGS) == "usual_drift", 1e-6, model.settings)
    )
    usual, undone = (Alignment(model).process(part)[-20 * RATE :] for part in (eeg, gain * eeg))
    assert relative_error(undone, usual) < 0.1


def test_a_fixed_remixing_is_undone_as_far_as_decoding_needs(bundle, model):
    """Sources of like spectra can stay turned among themselves, so the waveforms may differ."""
    (eeg, labels), same = simulate(bundle, TRIALS * 15), np.eye(len(bundle.channels))
    contacts = np.random.default_rng(0).uniform(0.6, 1.6, len(same))
    remixed = eeg @ (same + 0.3 * np.roll(same, 2, axis=1)) * contacts
    usual, undone = (Alignment(model).process(part)[-60 * RATE :] for part in (eeg, remixed))
    assert relative_error(np.cov(undone.T), np.cov(usual.T)) < 0.1
    # The first second of a trial is still turning into it.
    scored = (labels == np.roll(labels, 1)) & (labels != REST) & (np.arange(len(labels)) > 120)
    before, aligned, left_alone = (
        np.mean((decode(decoder, samples)[0] == labels)[scored])
        for decoder, samples in ((bundle, eeg), (bundle, remixed), (unaligned(bundle), remixed))
    )
    assert aligned > before - 0.07 > left_alone + 0.15


def test_missing_channels_get_their_conditional_mean(model, eeg):
    samples, missing = eeg[:100].copy(), np.isin(np.arange(eeg.shape[1]), [2, 9])
    samples[:, missing] = np.nan
    covariance = np.linalg.inv(model.whitening.T.astype(float) @ model.whitening)
    known = covariance[~missing]
    expected = samples[:, ~missing] @ np.linalg.solve(known[:, ~missing], known[:, missing])
    filled = Alignment(model).process(samples)
    np.testing.assert_allclose(filled[:, missing], expected, atol=1e-3)
    np.testing.assert_array_equal(filled[:, ~missing], samples[:, ~missing])
    samples[:, :4] = np.nan
    assert np.isnan(Alignment(model).process(samples)).all()


def test_rows_with_a_missing_channel_are_never_learnt_from(model, eeg):
    damaged = 50 * eeg[: 10 * RATE]
    damaged[::100, 3] = np.nan
    damaged[-1, 3] = np.nan
    stream = Alignment(model)
    stream.process(eeg[: 5 * RATE])
    stream.process(damaged)
    expected = Alignment(model).process(eeg[: 10 * RATE])[5 * RATE :]
    np.testing.assert_array_equal(stream.process(eeg[5 * RATE : 10 * RATE]), expected)


def test_a_flat_stretch_does_not_raise_the_gain(model, eeg):
    stream = Alignment(model)
    stream.process(np.zeros((200 * RATE, eeg.shape[1])))
    assert relative_error(stream.process(eeg[:RATE]), eeg[:RATE]) < 0.1


@pytest.mark.parametrize(("held", "seconds"), [(REST, 300), *((name, 180) for name in CLASSES)])
def test_a_state_that_lasts_does_not_become_the_new_normal(bundle, held, seconds):
    """This subject does not drift, so decoding with no alignment is what is right.

    Matching to a fixed mix of states agrees with that on 40 to 80% of the state's last minute.
    """
    eeg, _ = simulate(bundle, [*TRIALS * 2, (held, seconds), *TRIALS * 5])
    (found, resting), (right, truly_resting) = decode(bundle, eeg), decode(unaligned(bundle), eeg)
    last_minute, after = slice(-160, -100), slice(-100, None)
    assert np.mean((found == right)[last_minute]) > (0.85 if held == REST else 0.7)
    assert np.mean((found == right)[after]) > 0.85
    # Up and down are partly taken for other states: a limit that docs/decoder.md gives.
    most = {REST: 0.04, "up": 0.15, "down": 0.15}.get(held, 0.1)
    assert abs(np.mean((resting - truly_resting)[last_minute])) < most


def with_idling(eeg, seconds):
    """`eeg` with a strong 10 Hz rhythm from one place, as real idling has and calibration lacks."""
    rng, samples = np.random.default_rng(1), seconds * RATE
    rhythm = 3 * eeg.std() * np.sin(2 * np.pi * 10 * np.arange(samples) / RATE)
    return np.resize(eeg, (samples, eeg.shape[1])) + np.outer(rhythm, rng.normal(size=eeg.shape[1]))


@pytest.mark.parametrize(("gain", "idle_s"), [(1, 600), (3, 600), (3, 4200)])
def test_idling_leaves_no_trace_once_it_has_ended(model, eeg, gain, idle_s):
    """A gain of 3 is another day's drift, which must not be forgotten with the idling."""
    before, after = np.split(gain * eeg, [180 * RATE])
    rested, unbroken = Alignment(model), Alignment(model)
    rested.process(np.vstack([before, with_idling(before, idle_s)]))
    unbroken.process(before)
    assert rested.trust < 0.01
    found, expected = (each.process(after)[10 * RATE : 60 * RATE] for each in (rested, unbroken))
    assert relative_error(found, expected) < 0.2
    assert rested.returns > 0 == unbroken.returns


def test_a_second_rest_is_not_at_once_taken_for_normal(model, eeg):
    rested, unbroken, idle = Alignment(model), Alignment(model), with_idling(eeg, 300)
    rested.process(np.vstack([eeg[: 120 * RATE], idle, eeg[120 * RATE :]]))
    unbroken.process(eeg)
    found, expected = (each.process(idle[: 10 * RATE]) for each in (rested, unbroken))
    assert relative_error(found, expected) < 0.2


def setting(name, value):
    return lambda settings: np.where(np.array(SETTINGS) == name, value, settings)


def poisoned(array):
    return np.where(np.arange(array.size).reshape(array.shape) == 0, np.nan, array)


def load_changed(tmp_path, name, change):
    """The bundled decoder with one array changed, or left out if `change` gives None."""
    folder = shutil.copytree(bundled_decoder(), tmp_path / "changed", dirs_exist_ok=True)
    with np.load(folder / "weights.npz") as stored, np.load(folder / "kf.npz") as kalman:
        arrays = dict(stored) | {name: change(stored[name])}
        unowned = {key: kalman[key] for key in kalman if key != "decoder_sha256"}
    np.savez(folder / "weights.npz", **{k: v for k, v in arrays.items() if v is not None})
    np.savez(folder / "kf.npz", **unowned)
    return DecoderBundle.load(folder)


@pytest.mark.parametrize(
    "change",
    [poisoned, lambda a: None, lambda a: a[:0], lambda a: a[None], lambda a: a.flat[0]],
    ids=["nan", "absent", "empty", "another axis", "one number"],
)
def test_every_damaged_array_is_refused(bundle, tmp_path, change):
    assert load_changed(tmp_path, "bands", np.copy).weights.digest() == bundle.weights.digest()
    for name in bundle.weights.arrays() | bundle.prefilter.arrays():
        with pytest.raises(InputError, match="cannot be used"):
            load_changed(tmp_path, name, change)


@pytest.mark.parametrize(
    ("name", "change", "reason"),
    [
        ("states", np.negative, "not covariances"),
        ("states", np.zeros_like, "not covariances"),
        ("states", np.triu, "not covariances"),
        ("whitening", np.zeros_like, "cannot be undone"),
        ("unwhitening", np.transpose, "cannot be undone"),
        ("bands", lambda bands: bands + 0.5, "bands do not fit"),
        ("bands", lambda bands: bands[:, ::-1], "bands do not fit"),
        ("settings", setting("block_samples", 1e30), "bands do not fit"),
        ("settings", setting("block_samples", 10), "bands do not fit"),
        ("settings", setting("half_life_blocks", 0), "settings"),
        ("settings", setting("half_life_blocks", 1e-9), "settings"),
        ("settings", setting("usual_drift", -1), "settings"),
        ("settings", setting("rest_share", 2), "settings"),
    ],
)
def test_an_absurd_alignment_is_refused(tmp_path, name, change, reason):
    with pytest.raises(InputError, match=reason):
        load_changed(tmp_path, f"prefilter_alignment_{name}", change)


def test_an_alignment_of_other_channels_is_refused(random_bundle, bundle):
    with pytest.raises(InputError, match="alignment does not take 3 channels"):
        replace(random_bundle, prefilter=bundle.prefilter)
