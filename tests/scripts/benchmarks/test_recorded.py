"""`synaptick bench control` and `robust_csp` give the figures that docs/control.md quotes."""

from contextlib import nullcontext
from pathlib import Path

import edfio
import numpy as np
import pytest

from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import bundled_decoder
from modules.labels import CLASS_CUES, LABELS, Cue
from scripts.benchmarks import choice, recorded
from scripts.benchmarks.cases import ControlOptions, IdlingOptions, RobustCspOptions


def test_control_gives_ratios_of_mean_speeds_and_total_selections(tmp_path, monkeypatch):
    windows = {
        "A": {"accuracy": 0.7, "moving_speed": 0.8, "rest_speed": 0.1, "idle_speed": 0.4},
        "B": {"accuracy": 0.5, "moving_speed": 0.2, "rest_speed": 0.1, "idle_speed": None},
    }
    summary = {"net_per_min": 2.0, "hits": 9, "wrong": 1}
    monkeypatch.setattr(
        recorded, "decoders_of", lambda _: {tmp_path / n: tmp_path for n in windows}
    )
    monkeypatch.setattr(recorded, "_window_figures", lambda _, person, __: windows[person.name])
    monkeypatch.setattr(recorded, "scratch_session", lambda *_: nullcontext())
    monkeypatch.setattr(recorded, "summarize", lambda _: summary)
    rows = list(recorded.control(ControlOptions(seeds=3, copilots="none", stand_ins="usual")))
    assert [row["rest_to_moving"] for row in rows[:3]] == pytest.approx([0.125, 0.5, 0.2])
    assert [row["idle_to_moving"] for row in rows[:3]] == [0.5, None, None]
    keys = ("person", "net_per_min", "hits", "wrong", "correct_share")
    assert [rows[6][key] for key in keys] == ["A", 2.0, 27, 3, 0.9]


def test_robust_csp_ends_with_the_means(monkeypatch):
    def score(path):
        yield "clean", {"plain": {"a": 0.5, "b": 1.0}[path.name]}

    monkeypatch.setattr(recorded, "_score_csp", score)
    *_, mean = recorded.robust_csp(RobustCspOptions(configs="a,b"))
    assert mean == {"training_trials": "clean", "plain": 0.75, "config": "mean"}


def test_idling_plays_the_idle_list_between_two_spells_of_steering(tmp_path, monkeypatch):
    """This person's "idling" is a steady push to the right, so it selects again and again."""
    channels = DecoderBundle.load(bundled_decoder()).channels
    subject = Simulator(channels, 125, np.random.default_rng(0))
    lists = {"later": [(name, name) for name in LABELS * 3], "idle": [("rest", "right")]}
    for name, trials in lists.items():
        eeg = np.vstack(
            [subject.generate(1000, CLASS_CUES.get(cue, Cue.STILL)) for _, cue in trials]
        )
        signals = [
            edfio.EdfSignal(values.astype(float), 125, label=label, physical_dimension="uV")
            for label, values in zip(channels, eeg.T, strict=True)
        ]
        marks = [edfio.EdfAnnotation(8 * i, 8, label) for i, (label, _) in enumerate(trials)]
        edfio.Edf(signals, annotations=marks).write(tmp_path / f"{name}.edf")
        (tmp_path / f"{name}.yaml").write_text(f"recordings: [{name}.edf]")
    monkeypatch.setattr(recorded, "decoders_of", lambda _: {tmp_path: bundled_decoder()})
    options = IdlingOptions(people=[tmp_path], seeds=1, copilots="none", seconds=30)
    _, mean = recorded.idling(options)
    assert mean["false"] >= 4
    for part in ("before", "minute_2"):
        assert mean[f"right_{part}"] > max(2, mean[f"wrong_{part}"])


def test_one_decoder_can_serve_everyone_and_only_trials_of_rest_are_idle(tmp_path):
    signal = edfio.EdfSignal(np.arange(1000.0), 125, label="Oz", physical_dimension="uV")
    marks = [edfio.EdfAnnotation(0, 4, "left"), edfio.EdfAnnotation(4, 4, "rest")]
    edfio.Edf([signal], annotations=marks).write(tmp_path / "both.edf")
    for name in ("later", "idle"):
        (tmp_path / f"{name}.yaml").write_text("recordings: [both.edf]")
    decoders = recorded.decoders_of(IdlingOptions(people=[tmp_path], decoder="flicker"))
    assert decoders == {tmp_path: Path("flicker")}
    (trial,) = choice._idle_trials(tmp_path)
    np.testing.assert_allclose(trial.samples[:, 0], np.arange(500, 1000), atol=0.1)
