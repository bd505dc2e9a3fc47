from itertools import groupby

import pytest

from main.api import InputError, ValueSpec
from main.harness import Harness
from modules.acquisition.stand_in.simulated_subject_module import SimulatedSubject
from modules.labels import Cue
from modules.task.prompts_module import Prompts

FLAG = ValueSpec((1,), "int8")


@pytest.mark.parametrize("rest_ticks", [0, 2])
def test_blocks_of_prompts_end_the_session(rest_ticks):
    harness, ticks, ends = Harness(Prompts(prompt_s=0.5, rest_s=rest_ticks / 20)), [], []
    harness.module.context.finish = lambda: ends.append(True)
    while not ends:
        ticks.append(harness.step())
    shown = [(tick["trial_index"].item(), tick["prompt"].item()) for tick in ticks]
    runs = [(cue, len(list(run))) for (_, cue), run in groupby(shown)]
    assert [length for _, length in runs] == ([2, 10] if rest_ticks else [10]) * 12
    cues = [cue for cue, _ in runs if cue != Cue.NONE]
    assert [sorted(cues[i : i + 4]) for i in (0, 4, 8)] == [[0, 1, 2, 3]] * 3
    assert all(tick["state_task"] == tick["prompt"] for tick in ticks)


@pytest.mark.parametrize("wait", [{"paused": True}, {"signal_ok": 0}])
def test_waiting_stops_the_clock_and_labels_nothing(wait):
    harness = Harness(Prompts(words={"rest": "Relax"}, rest_s=0), signal_ok=FLAG)
    assert harness.module.prompt.spec.info == {"words": {"4": "Relax"}}
    harness.step(signal_ok=1)
    waiting = [harness.step(**wait) for _ in range(10)][-1]
    assert (waiting["prompt"], waiting["state_task"]) == (Cue.STILL, Cue.NONE)
    assert harness.step(signal_ok=1)["time_left"].item() == pytest.approx(19.9)


@pytest.mark.parametrize("words", [{}, {"tongue": "A"}, {"up": " "}, {"up": "A", "down": "A"}])
def test_unusable_words_are_refused(words):
    with pytest.raises(InputError, match="'words'"):
        Harness(Prompts(words=words))


def test_a_stand_in_follows_the_prompt():
    subject = Harness(SimulatedSubject(), prompt=FLAG)
    for cue in (Cue.LEFT, Cue.UP, Cue.NONE, Cue.DOWN, Cue.RIGHT):
        intention = [subject.step(prompt=cue)["intention"] for _ in range(12)][-1]
        assert intention == (Cue.STILL if cue == Cue.NONE else cue)


@pytest.mark.parametrize(("long_rest_s", "ticks_at_rest"), [(None, 10), (1.5, 30)])
def test_every_block_has_one_long_rest(long_rest_s, ticks_at_rest):
    task = Prompts(prompt_s=0.5, rest_s=0.1, blocks=2, long_rests=True, long_rest_s=long_rest_s)
    harness, labels, ends = Harness(task), [], []
    task.context.finish = lambda: ends.append(True)
    while not ends:
        labels.append(harness.step()["state_task"].item())
    runs = [(cue, len(list(run))) for cue, run in groupby(labels) if cue != Cue.NONE]
    block = [(0, 10), (1, 10), (2, 10), (3, 10), (Cue.STILL, ticks_at_rest)]
    assert sorted(runs[:5]) == sorted(runs[5:]) == block
    assert task.declare().cues[Cue.STILL] == "rest"


def test_with_flicker_it_names_the_patches_and_declares_their_frequencies():
    info = Harness(
        Prompts(flicker_hz={"left": 13, "up": 21}, long_rests=True)
    ).module.prompt.spec.info
    assert info["flicker_hz"] == {"left": 13, "up": 21}
    assert info["words"] == {
        "0": "Look at the left patch",
        "2": "Look at the top patch",
        "4": "Look at the cross",
    }
    assert len(Harness(Prompts(flicker_hz="default")).module.prompt.spec.info["flicker_hz"]) == 4
    assert "flicker_hz" not in Harness(Prompts()).module.prompt.spec.info
    with pytest.raises(InputError, match="same directions"):
        Harness(Prompts(flicker_hz={"left": 13, "up": 21}, words={"down": "Down"}))
