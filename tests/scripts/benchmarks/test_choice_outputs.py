"""`synaptick bench choosing` counts the false selections that there are."""

import numpy as np

from main.api import ValueSpec
from modules.labels import CLASS_CUES, CLASSES, Cue
from scripts.benchmarks.choice_outputs import Outputs, false_after_stops, false_while_idle

SPEC = ValueSpec((4,))


def outputs(cues):
    values = [[0.01 + (CLASS_CUES[name] == cue) for name in CLASSES] for cue in cues]
    ticks = np.arange(len(cues))
    rounds = np.where(ticks % 20 >= 9, ticks // 20, -1)
    return Outputs(SPEC, np.array(values), np.array(cues), rounds, 1)


def test_only_a_confident_decoder_selects_after_a_stop_and_within_the_bound():
    rounds = [[Cue.NONE] * 4 + [CLASS_CUES[name]] * 16 for name in CLASSES * 2]
    answering, silent = outputs(np.ravel(rounds)), outputs([Cue.NONE])
    assert false_after_stops(answering, silent, 2, 0, copy="random") == [0, 0]
    counts = false_after_stops(answering, answering, 100, 0, menu="yes_no", copy="random")
    assert len(counts) == 100 and 0 < np.mean(counts) < 0.87
    assert false_while_idle(answering, 0.1, 0) == 0
