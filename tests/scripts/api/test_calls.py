"""The package's functions give what the commands give, from Python's own values."""

import subprocess
import sys
from dataclasses import replace

import mne
import numpy as np
import pytest
import yaml

import synaptick
from main.support.errors import InputError
from Offline_EEGNet import pipeline
from Offline_EEGNet.evaluate.run import EvaluationResult, Figures, evaluate
from Offline_EEGNet.sweep.grid import Grid
from Offline_EEGNet.sweep.plan import plan_sweep, plan_warnings
from synaptick._arguments import as_entry
from tests.support import write

EDF = synaptick.DEMO_RECORDING
EVENTS = {"left": "left", "up": "up", "right": None, "down": None}
HOSTILE = "<img src=x>"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_a_script_with_no_guard_runs_a_dict_in_processes_beside_the_labs_own_files(tmp_path):
    for name in ("modules/__init__.py", "scripts/__init__.py"):
        write(tmp_path / name, "raise SystemExit('The lab was imported.')")
    counter = """
        from synaptick import Module, ValueOut, param
        step_size = 2  # With this, only the base class tells that it is no script.
        class Counter(Module):
            start: int = param(0, "The first count.")
            count = ValueOut(1)
            def step(self, tick):
                self.count.array[0] = self.start + step_size * tick.number
    """
    script = """
        import os, synaptick
        from counter import Counter
        print("once")
        nodes = {"a": {"name": Counter}, "b": {"name": "counter", "out": {"count": "b"}}}
        model = {"modules": nodes | {"logger": None}}
        session = synaptick.run(model, seconds=0.15, fast=True, settings={"a.start": 5})
        print(*session.column("task", "count"), *session.column("task", "b"))
        os.remove("counter.py")
        print(synaptick.replay(session).identical, synaptick.replay(session, **{"a.start": 6}))
    """
    write(tmp_path / "counter.py", counter)
    write(tmp_path / "main.py", script)
    done = subprocess.run([sys.executable, "main.py"], capture_output=True, text=True)
    assert done.stdout.splitlines() == [
        "once",
        "5.0 7.0 9.0 0.0 2.0 4.0",
        "True <ReplayResult: not identical over 3 of 3 ticks; signals that differ: 1>",
    ], done.stderr


def test_decode_gives_what_a_session_gives():
    session = synaptick.run(
        "demo/playback", input=EDF, seconds=5, fast=True, inline=True, subject=HOSTILE
    )
    decoding = synaptick.open_decoder("bundled").decode(str(EDF))
    assert len(decoding.times_s) == 600 and decoding.cursor_steps[:100].any()
    assert np.array_equal(decoding.outputs[:100], session["task"]["decoder_output"])
    assert np.array_equal(decoding.cursor_steps[:100], session["task"]["cursor_step"])
    assert session.manifest["subject"] == HOSTILE and session.cursor.shape == (100, 2)
    assert "Mean speed" in decoding._repr_html_()
    shown = replace(session, warnings=(HOSTILE,))._repr_html_()
    assert HOSTILE not in shown and "&lt;img src=x&gt;" in shown


def test_a_file_a_dict_an_array_and_a_raw_train_and_score_alike(tmp_path):
    options = {"method": "csp_lda", "folds": 2, "stand_in": HOSTILE}
    config = {"recordings": [{"path": str(EDF), "events": EVENTS}], **options}
    file = write(tmp_path / "config.yaml", yaml.safe_dump(config))
    expected = pipeline.train(pipeline.load_config(file))
    read = synaptick.read(EDF)
    array = synaptick.Recording(read.samples, list(read.channels), 125, map(tuple, read.events))
    raw = mne.io.read_raw_edf(EDF, verbose="error")
    assert np.allclose(synaptick.read(raw).samples, read.samples, atol=1e-4)
    trained = synaptick.train(
        replace(array, events=list(array.events)), "new", events=EVENTS, report=False, **options
    )
    for name in ("weights.npz", "kf.npz"):
        assert (trained.decoder / name).read_bytes() == (expected.decoder / name).read_bytes()
    decoder = synaptick.open_decoder("new")
    quickly = {"fast": True, "inline": True, "headless": True}
    later = synaptick.run("sim/open_loop", seed=5, blocks=3, prompt_s=4, **quickly)
    listed = {"recordings": [{"path": str(later.folder), "events": EVENTS}]}
    file = write(tmp_path / "later.yaml", yaml.safe_dump(listed))
    listed["recordings"][0]["path"] = later.to_raw()
    scored = synaptick.evaluate(decoder, listed)
    assert scored.overall.confusion == evaluate(expected.decoder, file).overall.confusion
    assert scored.accuracy > 0.5
    named = replace(read, channels=(HOSTILE, *read.channels[1:]))
    for thing in (trained, decoder, replace(scored, stand_in=HOSTILE), named):
        assert HOSTILE not in thing._repr_html_() and "&lt;img src=x&gt;" in thing._repr_html_()
        assert len(repr(thing)) < 100 + len(str(tmp_path))


def test_a_dict_is_refused_in_the_words_of_its_file(tmp_path):
    model = {"modules": {"timer": {"params": {"dtt": 5}}}}
    with pytest.raises(InputError) as of_file:
        synaptick.run(write(tmp_path / "m.yaml", yaml.safe_dump(model)), inline=True)
    with pytest.raises(InputError) as of_dict:
        synaptick.run(model, inline=True)
    place, _, words = str(of_dict.value).partition(": ")
    assert place == "model['modules']['timer']['params']['dtt']"
    assert words == str(of_file.value).partition(": ")[2]


class Nested:
    class Local(synaptick.Module):
        pass


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: synaptick.train(EDF, fold=2), "arguments: there is no training option 'fold'"),
        (
            lambda: synaptick.train({"recordings": ["no.edf"]}),
            r"\['recordings'\]\[0\]: there is no",
        ),
        (lambda: synaptick.train(EDF, method=object()), "method: a value of type object"),
        (lambda: synaptick.train([synaptick.read(EDF)] * 2), "holds the same EEG"),
        (lambda: synaptick.train(synaptick.Recording(np.ones((1, 9)), ["C3"], 9)), r"not \(1, 9\)"),
        (lambda: synaptick.read(EDF, rate=3), "Did you mean 'rate_hz'"),
        (lambda: synaptick.read(np.ones(3)), "read takes a path"),
        (lambda: synaptick.run({"modules": {"a": {"name": Nested.Local}}}), "file of its own"),
        (lambda: synaptick.run("demo/playback", input=np.ones((9, 2))), "input"),
        (lambda: synaptick.run("demo/playback", seconds="3"), "seconds takes a number"),
        (lambda: synaptick.open_decoder("nowhere"), "is not a decoder"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(call, words, tmp_path):
    with pytest.raises(InputError, match=words):
        call()
    assert not any(tmp_path.iterdir())


def test_a_failure_while_running_is_raised_with_the_folder(tmp_path):
    write(tmp_path / "fails.py", "1 / 0")
    with pytest.raises(synaptick.SynaptickError, match=r"ZeroDivisionError.* are in .*kept"):
        synaptick.run({"modules": {"fails": {}, "logger": {}}}, inline=True, out="kept")
    assert synaptick.open_session("kept").status == "failed"


@pytest.mark.parametrize("value", ["null", "[pilot]", "007", " a=b ", "", None, [1, "2"], 1.5])
def test_an_argument_reaches_its_module_as_the_value_that_it_is(tmp_path, value):
    source = """
        from typing import Any
        from synaptick import Module, ValueOut, param
        class Keeper(Module):
            kept: Any | None = param("the default", "Anything.")
            out = ValueOut(1)
            def prepare(self):
                self.facts["kept"] = self.kept
            def step(self, tick):
                pass
    """
    write(tmp_path / "keeper.py", source)
    nodes = {"a": {"name": "keeper", "params": {"kept": "${note}"}}}
    nodes |= {"b": {"name": "keeper", "out": {"out": "b"}}, "logger": None}
    model = {"vars": {"note": 0}, "modules": nodes}
    options = {"seconds": 0.1, "fast": True, "inline": True, "subject": None}
    session = synaptick.run(model, note=value, settings={"b.kept": value}, **options)
    assert [session.manifest["nodes"][node]["facts"]["kept"] for node in "ab"] == [value, value]
    assert session.manifest["subject"] is None


def test_evaluate_warns_if_the_eeg_follows_other_frequencies(tmp_path, monkeypatch, capsys):
    figures = Figures(None, None, 0.5, {}, {}, 0, 0, None)
    result = EvaluationResult(tmp_path, figures, [], "", (), mismatch=("Other Hz.", "Set them."))
    monkeypatch.setattr("Offline_EEGNet.evaluate.run.evaluate", lambda *_: result)
    synaptick.evaluate("flicker", EDF)
    assert "Warning: Other Hz. Set them." in capsys.readouterr().err


def test_a_sweep_says_if_its_baselines_read_fewer_components():
    samples = np.random.default_rng(0).normal(0, 10, (4000, 40)).astype(np.float32)
    events = [(name, 3.0 * at, 3.0) for at, name in enumerate(["left", "right"] * 5)]
    wide = synaptick.Recording(samples, [f"E{n}" for n in range(40)], 125.0, events=events)
    config = as_entry({"recordings": wide, "method": "csp_lda", "folds": 2}, "config")
    warnings = plan_warnings(plan_sweep([config], Grid([], {})))
    assert any("32 strongest principal components" in text for text in warnings)
