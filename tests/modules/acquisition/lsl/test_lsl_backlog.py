from collections import deque
from dataclasses import replace

import numpy as np
import pytest

from main.harness import Harness
from modules.acquisition.lsl import inlet_module
from modules.acquisition.lsl.inlet import FoundStream, StreamLayout, StreamReceiver
from modules.labels import Link

RATE = 250


class Receiver(StreamReceiver):
    """One with no thread and no network."""

    def __init__(self, *_):
        self._chunks, self.link = deque(), Link.STREAMING

    def wait_until_open(self):
        pass


def numbers_given(monkeypatch, dt, stamps):
    """The numbers of samples of which the first 100 are taken before the others come at once."""
    found = FoundStream("Amp", "EEG", "here", ""), StreamLayout(RATE, ("C3",), ("EEG",), ("uV",))
    monkeypatch.setattr(inlet_module, "load_pylsl", lambda _: None)
    monkeypatch.setattr(inlet_module, "find_stream", lambda *_: found)
    monkeypatch.setattr(inlet_module, "StreamReceiver", Receiver)
    inlet = inlet_module.LslInlet()
    inlet.context = replace(inlet.context, dt=dt)
    harness, clocks = Harness(inlet), []
    for part in np.split(stamps, [100]):
        inlet._receiver._chunks.append((np.zeros((len(part), 1)), part))
        clocks += [harness.step()["sample_clock"] for _ in range(round(0.5 / dt))]
    return np.concatenate(clocks)[:, 0].tolist()


@pytest.mark.parametrize("dt", [0.05, 0.016])
def test_a_backlog_that_was_stamped_on_arrival_is_not_a_gap(monkeypatch, dt):
    stamps = np.arange(275) / RATE
    stamps[100:] = stamps[-1]
    assert numbers_given(monkeypatch, dt, stamps) == list(range(275))


@pytest.mark.parametrize("dt", [0.05, 0.016])
def test_samples_after_a_true_gap_are_not_held_for_good(monkeypatch, dt):
    true = np.delete(np.arange(210), range(100, 200))
    assert numbers_given(monkeypatch, dt, true / RATE) == true.tolist()
