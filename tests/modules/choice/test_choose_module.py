"""The task `choose`, stepped by hand with a decoder's outputs."""

import numpy as np
import pytest

from main.api import Context, ValueSpec
from main.harness import Harness
from main.messages import decode
from modules.choice.choose_module import Choose
from modules.decoding.origin import DecoderOrigin
from modules.labels import CLASS_CUES, CLASSES, Cue

DT = 0.25
HERTZ = {"right": 17.0, "left": 13.0, "up": 21.0}


class Sitting:
    """The task, and a person who reads its keys as the screen shows them."""

    def __init__(self, classes=CLASSES, output="probabilities", hertz=(), **params):
        origin = DecoderOrigin("", "", "tangent", tuple(classes), output, flicker_hz=dict(hertz))
        self.task = Choose(Context(dt=DT, seed=1), **params)
        spec = ValueSpec((4,), info=origin.info())
        self.harness = Harness(self.task, decoder_output=spec)
        self.levels = (-0.3, 1.4) if output == "scores" else (0.03, 0.9)
        self.said = []
        self.step()

    def step(self, cue=Cue.NONE, **inputs):
        output = [self.levels[int(CLASS_CUES[name] == cue)] for name in CLASSES]
        self.shown = self.harness.step(decoder_output=output, **inputs)
        self.said += [message for _, message in decode(self.shown["selections"])]

    def cue_of(self, label):
        labels = [bytes(row).rstrip(b"\0").decode() for row in self.shown["key_label"]]
        return self.shown["key_class"][labels.index(label)]

    def look_at(self, label):
        """Step with the response to the frequency at which a key flickers."""
        labels = [bytes(row).rstrip(b"\0").decode() for row in self.shown["key_label"]]
        cues = {hertz: CLASS_CUES[name] for name, hertz in HERTZ.items()}
        self.step(cues.get(self.shown["key_hz"][labels.index(label)], Cue.NONE))

    def answer(self, label, until):
        for _ in range(2000):
            if until():
                return
            self.step(self.cue_of(label))
        pytest.fail(f"{label} was never selected.")

    def choose(self, label):
        before = len(self.said)
        self.answer(label, lambda: len(self.said) > before)
        return self.said[-1]["text"]


@pytest.mark.parametrize(
    ("classes", "output"),
    [
        (CLASSES, "probabilities"),
        (CLASSES, "scores"),
        (("left", "right"), "probabilities"),
        (("right",), "probabilities"),
    ],
)
def test_waking_choosing_undoing_and_sleeping(classes, output):
    sitting = Sitting(classes, output)
    assert sitting.shown["asleep"] and sitting.cue_of("Yes") == Cue.NONE
    sitting.answer("Wake", lambda: not sitting.shown["asleep"])
    assert not sitting.said
    texts = [sitting.choose(label) for label in ("Water", "Pain", "Undo", "Sleep")]
    assert texts == ["Water", "Water Pain", "Water", "Water"]
    assert sitting.shown["asleep"]


def test_the_operator_can_wake_it_and_send_it_to_sleep():
    sitting = Sitting()
    for awake in (True, False):
        sitting.harness.change(awake=awake)
        sitting.step()
        assert sitting.shown["asleep"] != awake


def test_a_window_that_began_before_the_person_could_react_does_not_count():
    """Reading takes 1 s, reacting 0.5 s and a window 1 s, so the tenth tick is the first."""
    for ticks, counts in ((9, False), (10, True)):
        sitting = Sitting(awake=True)
        prior, cue = sitting.shown["key_belief"], sitting.cue_of("Yes")
        for tick in range(2, 21):
            sitting.step(cue if tick <= ticks else Cue.NONE)
        assert np.allclose(sitting.shown["key_belief"], prior) != counts


def test_a_pause_begins_the_round_again_and_forgets_what_was_heard():
    sitting = Sitting(awake=True)
    prior = sitting.shown["key_belief"]
    sitting.levels = (0.2, 0.4)
    for _ in range(12):
        sitting.step(Cue.LEFT)
    assert sitting.shown["answering"]
    sitting.step(paused=True)
    answering = []
    for _ in range(20):
        sitting.step()
        answering.append(sitting.shown["answering"][0])
    assert answering == [0] * 3 + [1] * 16 + [0]
    np.testing.assert_allclose(sitting.shown["key_belief"], prior, rtol=1e-5)


def test_a_text_ends_the_session_once_it_is_right(monkeypatch):
    finished = []
    monkeypatch.setattr(Context, "finish", lambda _: finished.append(True))
    sitting = Sitting(menu="keyboard", copy="no tea")
    for _ in range(2000):
        if finished:
            break
        sitting.step(sitting.shown["wish"][0])
    assert finished and sitting.said[-1]["text"].strip() == "no tea"


def test_a_selection_labels_the_rounds_that_led_to_it_for_one_tick():
    sitting = Sitting(awake=True)
    for label in ("Water", "Pain"):
        expected, selections = np.full(32, Cue.NONE), len(sitting.said)
        while len(sitting.said) == selections:
            cue = sitting.cue_of(label)
            sitting.step(cue)
            if (number := sitting.shown["round_heard"][0]) >= 0:
                expected[number % 32] = cue
        assert (expected >= 0).sum() >= 2
        np.testing.assert_array_equal(sitting.shown["round_answers"], expected)
        sitting.step()
        assert sitting.shown["round_answers"].max() == sitting.shown["round_heard"][0] == -1


@pytest.mark.parametrize(
    ("menu", "label"),
    [("yes_no", "No"), ("eight", "Pain"), ("keyboard", "q"), ("pointer", "Click")],
)
def test_looking_wakes_a_menu_and_selects_and_little_of_the_screen_flickers(menu, label):
    sitting = Sitting(HERTZ, hertz=HERTZ, menu=menu, word_prior=False)
    for _ in range(400):
        flickering = sitting.shown["key_patch"][sitting.shown["key_hz"] > 0]
        assert flickering[:, 2:].prod(axis=1).sum() < 0.66
        assert len(flickering) <= 1 or not sitting.shown["asleep"]
        if not sitting.said:
            sitting.look_at("Wake" if sitting.shown["asleep"] else label)
    assert [message["option"].lower() for message in sitting.said] == [label.lower()]


def test_with_flicker_only_a_new_page_or_a_pause_gives_time_to_find_the_key():
    """Finding takes 4 ticks, with steady keys. Then each clear round takes 2, and a window's 4."""
    sitting = Sitting(HERTZ, hertz=HERTZ, awake=True)
    for _ in range(2):
        sitting.step(paused=True)
        assert not sitting.shown["key_hz"].any()
        heard, steady = [], []
        for tick in range(1, 17):
            sitting.look_at("Yes")
            heard += [tick] * int(sitting.shown["round_heard"][0] >= 0)
            steady += [tick] * (not sitting.shown["key_hz"].any())
        assert (heard, steady) == ([10, 16], [1, 2, 3, *[16] * len(sitting.said)])
    assert sitting.said
