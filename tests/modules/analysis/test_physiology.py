import shutil
from dataclasses import replace

import numpy as np
import pytest
from scipy import signal, stats

from main.session import open_session
from modules.analysis import trial_spectra
from modules.analysis.physiology import measure_physiology
from modules.analysis.physiology_text import finding, method
from modules.analysis.trial_spectra import COURSE_STARTS_S, TrialSource
from modules.recordings.labeled import CuedTrial, longest_parts
from modules.recordings.recording import Event
from modules.recordings.session.read import SessionEeg, read_session
from Offline_EEGNet.scoring.evaluation import Accuracy, Evaluation
from Offline_EEGNet.scoring.imagery import weak_part
from scripts.report import physiology_section as drawing
from scripts.report.page import Chart
from scripts.report.session_report import session_page
from tests.support import synaptick_json

RATE, LENGTH = 100, 400
NAMES = ("C3", "C4", "Fp1", "T7")


def person(labels=("right", "rest") * 20, channel=0, hz=10, gain=0.5, seed=0):
    """Noise and a tone, whose amplitude on one channel is `gain` times as large for right."""
    random = np.random.default_rng(seed)
    samples = random.normal(0, 3, (len(labels) * LENGTH, len(NAMES)))
    trials = [CuedTrial(name, n * LENGTH, (n + 1) * LENGTH) for n, name in enumerate(labels)]
    tone = np.sin(2 * np.pi * hz * np.arange(LENGTH) / RATE)
    for name, start, stop in trials:
        size = 20 * random.lognormal(0, 0.1, len(NAMES))
        size[channel] *= gain if name == "right" else 1
        samples[start:stop] += np.outer(tone, size)
    return samples, trials


def source(samples, trials, events=()):
    return TrialSource(lambda a, b: samples[a:b], len(samples), RATE, trials, events)


def measured(samples, trials, events=(), names=NAMES):
    return measure_physiology([source(samples, trials, events)], names)


def test_a_known_erd_is_measured_as_scipy_does():
    samples, trials = person()
    found = measured(samples, trials)
    best = found.strongest()
    assert (best.label, best.against, best.channel, best.band) == ("right", "rest", "C3", "mu")
    assert best.change == pytest.approx(0.5**2 - 1, abs=0.03) and best.p == 1 / 2000
    assert "looks like a motor rhythm" in finding(found)

    cut = np.array([samples[start + 50 : stop, 0] for _, start, stop in trials])
    _, _, power = signal.spectrogram(cut, RATE, "hann", RATE, 75, detrend="linear")
    mu_db = 10 * np.log10(power[:, 8:14].mean(axis=1)).mean(axis=1)
    is_right = np.array([trial.label == "right" for trial in trials])
    assert best.r2 == pytest.approx(stats.pointbiserialr(is_right, mu_db)[0] ** 2, abs=1e-5)
    contrast, db = found.contrasts[0], 10 * np.log10(power[:, 2:41]).mean(axis=2)
    expected = [db[is_right].mean(axis=0), db[~is_right].mean(axis=0)]
    np.testing.assert_allclose(contrast.spectra_db[:, 0], expected, atol=1e-3)
    course = dict(zip(COURSE_STARTS_S, contrast.course_db[:, 0, 10 - 2], strict=True))
    assert [course[-1], course[1]] == pytest.approx([0, -6], abs=0.6) and np.isnan(course[4])


def test_shuffled_labels_are_called_an_effect_no_more_than_chance_allows():
    samples, trials = person(("right", "left", "rest") * 6)
    random, alarms = np.random.default_rng(1), 0
    for _ in range(40):
        labels = random.permutation([trial.label for trial in trials])
        found = measured(
            samples, [t._replace(label=n) for t, n in zip(trials, labels, strict=True)]
        )
        alarms += not finding(found).startswith("No difference")
    assert alarms <= stats.binom.ppf(0.99, 40, 0.05)


def test_five_trials_of_five_labels_can_show_an_effect():
    found = measured(*person(("right", "left", "up", "down", "rest") * 5, gain=0.3))
    sure = {(e.label, e.channel) for c in found.contrasts for e in c.effects if e.beyond_chance}
    assert sure == {("right", "C3")}


def test_a_difference_between_recordings_is_no_effect_of_the_class():
    loud, mostly_right = person(("right",) * 12 + ("rest",) * 3, gain=1)
    quiet, mostly_rest = person(("right",) * 3 + ("rest",) * 12, gain=1, seed=1)
    found = measure_physiology([source(3 * loud, mostly_right), source(quiet, mostly_rest)], NAMES)
    assert not found.strongest().beyond_chance
    apart = [source(3 * loud, mostly_right[:12]), source(quiet, mostly_rest[3:])]
    found = measure_physiology(apart, NAMES)
    assert "different recordings" in method(found) and found.strongest().p == 1
    assert "cannot be told from drift" in finding(found)


@pytest.mark.parametrize(
    "labels",
    [
        ("left",) * 12 + ("right",) * 12,
        (("left",) * 6 + ("right",) * 6) * 3,
        ("left", "right") * 6 + ("up", "down") * 6,
    ],
)
def test_drift_is_no_effect_of_classes_that_come_in_blocks(labels):
    alarms = 0
    for seed in range(10):
        samples, trials = person(labels, gain=1, seed=seed)
        steps = np.random.default_rng(seed).normal(0, 0.008, samples.shape)
        found = measured(samples * np.exp(steps.cumsum(axis=0)), trials)
        alarms += found.strongest().beyond_chance
    assert alarms <= 1


@pytest.mark.parametrize(
    ("channel", "hz", "words"),
    [(2, 3, "blinks or eye movement"), (3, 35, "muscle tension"), (0, 10, "not typical")],
)
def test_what_is_no_motor_rhythm_is_named(channel, hz, words):
    said = finding(measured(*person(channel=channel, hz=hz, gain=3)))
    assert words in said and f"at {NAMES[channel]} is" in said and "higher for right" in said


def test_bad_spans_and_railed_channels_are_left_out():
    samples, trials = person()
    samples[:, 1] = 187_500
    samples[2 * LENGTH : 3 * LENGTH, 0] = np.nan
    samples[:LENGTH] *= 5
    found = measured(samples, trials, [Event("BAD_rejected", 0, 4), Event("BAD_gap", 4.6, 0.01)])
    assert found.dropped_channels == ("C4",) and found.trials == {"right": 18, "rest": 20}
    assert found.strongest().change == pytest.approx(-0.75, abs=0.03)
    assert measured(samples, trials, [Event("BAD_all", 0, 999)]) is None
    assert measured(np.zeros_like(samples), trials) is None
    assert measured(samples, trials[:6]) is None


def test_trials_are_capped_and_that_is_said(monkeypatch):
    monkeypatch.setattr(trial_spectra, "MOST_TRIALS", 7)
    found = measured(*person())
    assert found.trials == {"right": 7, "rest": 7} and "spread evenly" in method(found)


def test_a_steered_trial_counts_once():
    parts = [
        CuedTrial("up", 0, 5),
        CuedTrial("left", 5, 20),
        CuedTrial("rest", 20, 22),
        CuedTrial("up", 30, 31),
    ]
    assert longest_parts(parts, [1, 1, 1, 2]) == parts[1:]


def test_three_unknown_channels_without_rest_are_drawn(monkeypatch):
    samples, trials = person(("right", "left") * 8)
    found = measured(samples[:, :3], trials, names=("$a^", "b", "c"))
    blocks = drawing.physiology_details(found)
    assert sum(isinstance(block, Chart) for block in blocks) == 3
    assert "does not say where" in finding(found) and "too little rest" in blocks[-1]
    monkeypatch.setattr(drawing, "chart", lambda *_: 1 / 0)
    assert "ZeroDivisionError" in drawing.physiology_details(found)[0]


def test_the_weak_part():
    def scoring(share):
        confusion = np.rint(100 * np.array([[share, 1 - share], [1 - share, share]]))
        score = Accuracy([share], (share - 0.08, share + 0.08))
        return Evaluation(("right", "left"), NAMES, score, {}, confusion, {}, [], p_value=0.001)

    labels = ("right", "left") * 20
    good, poor = measured(*person(labels)), measured(*person(labels, gain=1))
    blinking = measured(*person(labels, channel=2, hz=3, gain=3))
    assert weak_part(good, scoring(0.52))[0] == "decoder"
    assert weak_part(good, scoring(0.9))[0] == "neither"
    assert weak_part(poor, scoring(0.52))[0] == "imagery"
    assert weak_part(replace(poor, trials={"right": 6}), scoring(0.52))[0] == "unknown"
    assert "suggests eyes" in weak_part(blinking, scoring(0.9))[1]


def test_a_session_shows_the_simulated_subjects_rhythms_on_the_right_sides(tmp_path):
    words = ("--fast", "--inline", "--headless", "--out", tmp_path / "s")
    synaptick_json("run", "sim/open_loop", *words)
    session = open_session(tmp_path / "s")
    sections = {section.title: section.blocks for section in session_page([session]).sections}
    said, *_, table, _ = sections["Physiology"]
    assert "is beyond chance" in said and "looks like a motor rhythm" in said
    electrodes = {row[0]: row[1] for row in table.rows}
    assert [electrodes[f"{side} Hand against rest"] for side in ("Right", "Left")] == ["C3", "C4"]
    assert len(sections["Tick timing"]) == 1

    # The same session with samples lost is read in parts as it is read whole.
    records, path = session.read("eeg", 0, len(session["eeg"])), session.folder / "eeg.bin"
    header = path.read_bytes()[: -records.nbytes]
    records["sample_index"][300:] += 7
    records["sample_index"][500:] += 1
    gapped = shutil.copytree(session.folder, tmp_path / "gapped")
    (gapped / "eeg.bin").write_bytes(header + records.tobytes())
    read, whole = SessionEeg(open_session(gapped)).reader(), read_session(gapped).samples
    assert len(whole) == len(records) + 8
    for start, stop in ((0, 900), (303, 508), (len(whole) - 5, len(whole))):
        np.testing.assert_array_equal(read(start, stop), whole[start:stop])
