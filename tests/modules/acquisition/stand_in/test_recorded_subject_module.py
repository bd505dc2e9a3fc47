import edfio
import numpy as np
import pytest

from main.api import Context, InputError, ValueSpec
from main.harness import Harness
from modules.acquisition.stand_in import recorded_subject_module, stand_in_module
from modules.acquisition.stand_in.recorded_subject_module import RecordedSubject
from modules.labels import CLASS_DIRECTIONS, CLASSES, Cue
from modules.task.contract import Declaration


def write_list(folder, labels=CLASSES):
    """A recording in which each label is a tone on a channel of its own."""
    tone = 50 * np.sin(np.arange(300) * np.pi / 5)
    signals = [
        edfio.EdfSignal(np.kron(on, tone), 100, label=label, physical_dimension="uV")
        for label, on in zip(labels, np.eye(len(labels)), strict=True)
    ]
    marks = [edfio.EdfAnnotation(3 * i, 3, label) for i, label in enumerate(labels)]
    edfio.Edf(signals, annotations=marks).write(folder / "a.edf")
    (folder / "list.yaml").write_text("recordings: [a.edf]")
    return folder / "list.yaml"


def run(path, target, seed=0, ticks=60, **params):
    subject = RecordedSubject(Context(seed=seed), input=path, **params)
    harness = Harness(subject, target_pos=ValueSpec((2,)))
    outputs = [harness.step(target_pos=target) for _ in range(ticks)]
    assert subject.facts == {"stand_in": "recorded"}
    return np.vstack([output["eeg"] for output in outputs[15:]]), outputs[-1]["intention"][0]


@pytest.mark.parametrize("label", [*CLASSES, "rest"])
def test_plays_trials_of_the_intended_class(tmp_path, label):
    labels = [*CLASSES, "rest"]
    eeg, _ = run(write_list(tmp_path, labels), CLASS_DIRECTIONS.get(label, np.nan))
    assert [labels[i] for i in np.flatnonzero(eeg.std(axis=0) > 5)] == [label]


@pytest.mark.parametrize("seed", range(3))
def test_the_control_gives_the_same_eeg_whatever_is_intended(tmp_path, seed):
    path = write_list(tmp_path)
    right, intended = run(path, (1, 0), seed, ticks=1200, shuffle_labels=True)
    down, other = run(path, (0, -1), seed, ticks=1200, shuffle_labels=True)
    assert (intended, other) == (Cue.RIGHT, Cue.DOWN)
    np.testing.assert_array_equal(right, down)
    assert (right.std(axis=0) > 5).all()


def test_two_classes_steer_along_their_axis(tmp_path):
    assert run(write_list(tmp_path, ["left", "right"]), (-0.2, 0.7))[1] == Cue.LEFT


def test_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"two or more directions.*has left"):
        run(write_list(tmp_path, ["left", "rest"]), (1, 0))
    with pytest.raises(InputError, match="needs a YAML file"):
        RecordedSubject(input=tmp_path / "a.edf").prepare()


def test_rests_when_told_to_and_then_goes_on(tmp_path):
    path = write_list(tmp_path, [*CLASSES, "rest"])
    eeg, intended = run(path, (1, 0), rest_at_s=0, rest_for_s=3.5)
    assert (intended, np.flatnonzero(eeg.std(axis=0) > 5).tolist()) == (Cue.STILL, [4])
    assert run(path, (1, 0), rest_at_s=0, rest_for_s=2.5)[1] == Cue.RIGHT
    assert run(path, (1, 0), rest_at_s=3.5)[1] == Cue.RIGHT
    with pytest.raises(InputError, match="needs trials of rest"):
        run(write_list(tmp_path), (1, 0), rest_at_s=1)


def choose(monkeypatch, path, intention, wish, **params):
    """Each tick's loudest channel, in a task whose classes are right and rest."""
    task = Declaration(cues={Cue.RIGHT: "right", Cue.STILL: "rest"}, intention=intention)
    for module in (recorded_subject_module, stand_in_module):
        monkeypatch.setattr(module, "task_of", lambda _: task)
    harness = Harness(RecordedSubject(input=path, **params), wish=ValueSpec((1,), "int8"))
    return [np.abs(harness.step(wish=wish)["eeg"]).sum(axis=0).argmax() for _ in range(600)]


@pytest.mark.parametrize("shuffle_labels", [False, True])
@pytest.mark.parametrize("labels", [["rest"], ["rest", "left", "right"]])
def test_with_nothing_cued_only_rest_is_played(tmp_path, monkeypatch, labels, shuffle_labels):
    path = write_list(tmp_path, labels)
    assert set(choose(monkeypatch, path, None, Cue.RIGHT, shuffle_labels=shuffle_labels)) == {0}


def test_one_movement_against_rest(tmp_path, monkeypatch):
    path = write_list(tmp_path, ["rest", "right"])
    moving = choose(monkeypatch, path, "wish", Cue.RIGHT)
    assert set(moving[:6]) == {0} and set(moving[15:]) == {1}  # It takes 0.3 s or more to react.
    assert set(choose(monkeypatch, path, "wish", Cue.STILL)) == {0}
    assert set(choose(monkeypatch, path, "wish", Cue.RIGHT, shuffle_labels=True)) == {0, 1}


@pytest.mark.parametrize("intention", [None, "wish"])
def test_a_class_that_the_task_needs_must_be_there(tmp_path, monkeypatch, intention):
    with pytest.raises(InputError, match="has no trials of rest"):
        choose(monkeypatch, write_list(tmp_path), intention, Cue.RIGHT)
