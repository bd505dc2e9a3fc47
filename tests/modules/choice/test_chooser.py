"""The chooser's bound, against evidence that ignores the questions, and its selections."""

import copy
import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modules.choice.chooser import GOING_ON, SURENESS, Chooser
from modules.choice.evidence import RoundEvidence

USED_BY_A_SELECTION = SURENESS / (1 - SURENESS) - GOING_ON / (1 - GOING_ON)


def awake(classes, prior, false_per_hour=0.1, seed=0):
    chooser = Chooser(classes, false_per_hour, np.random.default_rng(seed))
    chooser.wake()
    chooser.offer(prior)
    return chooser


@st.composite
def rounds(draw):
    classes = draw(st.integers(2, 4))
    evidence = st.lists(st.floats(-50, 50), min_size=classes, max_size=classes).map(np.array)
    prior = draw(st.lists(st.floats(1e-3, 1e3), min_size=1, max_size=12))
    return classes, prior, draw(st.lists(evidence, min_size=1, max_size=12))


@given(rounds(), st.floats(0.01, 100), st.floats(0.1, 60), st.booleans())
def test_no_evidence_gains_odds_on_average_over_every_question(case, rate, duration_s, asleep):
    """This is the bound itself: it holds in any state, so it holds over any run of rounds."""
    classes, prior, history = case
    chooser = awake(classes, prior, rate)
    if asleep:
        chooser.sleep()
    for evidence in history:
        chooser.ask()
        after = []
        # Permuting the evidence is the same as permuting the question.
        for order in itertools.permutations(range(classes)):
            other = copy.deepcopy(chooser)
            selected = other.weigh(evidence[list(order)], duration_s) is not None
            after.append(other.odds + selected * USED_BY_A_SELECTION)
        allowed = chooser.odds + USED_BY_A_SELECTION * rate * duration_s / 3600
        assert np.mean(after) <= allowed * (1 + 1e-9)
        was_asleep = chooser.asleep
        if chooser.weigh(evidence, duration_s) is not None or was_asleep > chooser.asleep:
            chooser.offer(prior)


def test_every_permutation_is_as_likely_as_any_other():
    chooser = awake(3, [4, 2, 1])
    _, counts = np.unique([chooser.ask() for _ in range(6000)], axis=0, return_counts=True)
    assert len(counts) == 6 and np.abs(counts - 1000).max() < 120


@settings(max_examples=4)
@given(st.sampled_from(["stuck", "noise", "echo", "cycle"]))
def test_idle_hours_stay_within_the_rate(kind):
    rng, rate, hours = np.random.default_rng(1), 20, 10
    chooser, false, last = Chooser(4, rate, rng), 0, np.zeros(1, int)
    for number in range(720 * hours):
        favoured = {"stuck": 0, "noise": rng.integers(4), "echo": last[0], "cycle": number % 4}
        was_asleep, last = chooser.asleep, chooser.ask()
        selected = chooser.weigh(20.0 * np.eye(4)[favoured[kind]], 5.0) is not None
        false += selected
        if selected or was_asleep > chooser.asleep:
            chooser.offer([8, 1, 1])
    assert 0 < false <= rate * hours


@pytest.mark.parametrize("classes", [2, 3, 4])
def test_a_person_who_answers_wakes_it_and_gets_what_they_want_despite_a_bias(classes):
    rng = np.random.default_rng(2)
    chooser, heard = Chooser(classes, 0.1, rng), RoundEvidence(classes, 1.0)
    wanted, outcomes = 0, []
    for _ in range(400):
        was_asleep, asked = chooser.asleep, chooser.ask()
        logits = 1.5 * np.eye(classes)[asked[0 if was_asleep else wanted]]
        logits += 2 * np.eye(classes)[0] + rng.normal(0, 0.5, classes)
        heard.hear(np.exp(logits), 2.5)
        selected = chooser.weigh(heard.evidence, 5.0)
        heard.finish()
        if selected is not None:
            outcomes.append(selected == wanted)
            wanted = rng.integers(8)
        if selected is not None or was_asleep > chooser.asleep:
            chooser.offer(np.ones(8))
    assert len(outcomes) > 35 and np.mean(outcomes) > 0.95


def test_a_question_is_weighed_only_once():
    chooser = awake(2, [1, 1, 1])
    chooser.ask()
    chooser.weigh(np.zeros(2), 5.0)
    with pytest.raises(RuntimeError, match="ask first"):
        chooser.weigh(np.zeros(2), 5.0)


@pytest.mark.parametrize("false_per_hour", [0.1, 10])
def test_it_falls_asleep_within_an_hour_of_hearing_nothing(false_per_hour):
    chooser = awake(4, np.ones(8), false_per_hour)
    for _ in range(720):
        chooser.ask()
        chooser.weigh(np.zeros(4), 5.0)
    assert chooser.asleep
