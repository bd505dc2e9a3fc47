"""What an operator can choose after a halt, a stop or a failure, without a new command."""

import signal
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from main.run import RunOptions
from main.support.errors import InputError, SynaptickError
from modules.acquisition.stand_in.simulator import Simulator
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.labels import Cue
from scripts.protocol import runner, train_step
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk, StepStopped
from scripts.protocol.resume import Choices
from tests.support import write

PROMPTS = "{name: prompts, run: exp/open_loop_text_cyton, set: {blocks: 2, prompt_s: 3, rest_s: 1}}"
TRAIN = "{train: prompts, set: {method: csp_lda, folds: 2}, stop_if: accuracy <= 1}"


class Scripted(Desk):
    def __init__(self, *answers):
        self.answers, self.titles = list(answers), []

    def choose(self, title, text, answers):
        self.titles.append(title)
        assert self.answers[0] in answers
        return self.answers.pop(0)


@pytest.fixture
def visit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "write_subject_report", lambda progress, folder: False)

    def run(desk, *steps, settings=(), fast=True, **more):
        write(tmp_path / "p.yaml", f"vars: {{simulated: true}}\nsteps: [{', '.join(steps)}]")
        options = RunOptions(fast=fast, inline=True, out=Path("s"))
        outcome = runner.run_protocol(
            load_protocol("p.yaml", settings), "S", options, desk=desk, **more
        )
        run.message = outcome["message"]
        assert not getattr(desk, "answers", None)
        steps = [(s["status"], len(s["attempts"]), s["accepted"]) for s in outcome["steps"]]
        return outcome["status"], steps

    return run


def test_a_halted_check_is_made_again_stopped_at_or_overruled(visit):
    check = "{check: exp/open_loop_text_cyton, seconds: 1, stop_if: samples > 0}"
    assert visit(Scripted("check again", "stop"), check) == ("halted", [("halted", 2, False)])
    assert visit(Scripted("go on regardless"), check) == ("completed", [("completed", 3, True)])


def test_a_check_of_a_board_can_be_stopped_and_skipped(visit):
    class Impatient(Scripted):
        def wants_stop(self):
            return True

    desk = Impatient("skip")
    with VirtualCyton(lambda rows: np.zeros((rows, 16))) as board:
        settings = ["simulated=false", f"serial_port={board.port}"]
        outcome = visit(desk, "{check: exp/open_loop_text_cyton}", settings=settings, fast=False)
    assert outcome == ("completed", [("skipped", 0, False)])
    assert desk.titles == ["The step 'check' was stopped."]


def test_training_that_is_stopped_fails_and_halts_ends_in_new_prompts(visit, monkeypatch):
    troubles = [StepStopped(), SynaptickError("No memory.")]

    class Troubled(Scripted):
        def show_training(self, stage, share_done):
            if troubles:
                raise troubles.pop(0)

    monkeypatch.setattr("scripts.report.training_run.write_training_report", lambda *_: None)
    desk = Troubled("try again", "try again", "record again", "go on regardless")
    steps = [("completed", 2, False), ("completed", 2, True)]
    assert visit(desk, PROMPTS, TRAIN) == ("completed", steps)
    assert desk.titles[:2] == ["The step 'train' was stopped.", "The step 'train' failed."]
    assert train_step.read_result(Path("s/run1_train.2"))


def test_too_few_trials_are_added_to_and_training_uses_them_all(visit, monkeypatch):
    monkeypatch.setattr("scripts.report.training_run.write_training_report", lambda *_: None)
    # The prompts end after one trial of each class, and two folds need two.
    short = PROMPTS.replace("set: {", "seconds: 17.5, set: {long_rests: false, ")
    assert visit(Desk(), short, TRAIN)[0] == "failed"
    assert "--add_trials prompts" in visit.message
    assert visit(Desk(), short, TRAIN, choices=Choices(add_trials="prompts"))[0] == "halted"
    assert "--add_trials prompts" in visit.message
    outcome = visit(Scripted("record more trials", "go on regardless"), short, TRAIN)
    assert outcome == ("completed", [("completed", 3, False), ("completed", 2, True)])
    for attempt, each in (("run1_train", 2), ("run1_train.2", 3)):
        trials = train_step.read_result(Path("s", attempt))["trials"]
        assert [trials[name] for name in ("left", "right", "up", "down")] == [each] * 4
    with pytest.raises(InputError, match="no trials to add to"):
        visit(Desk(), short, TRAIN, choices=Choices(add_trials="train"))


def test_added_trials_cost_training_no_earlier_recording(visit, monkeypatch):
    given = []

    def refuse(job, folder):
        given.append([path.name for path in job.recordings])
        raise InputError("Too few trials.")

    monkeypatch.setattr(train_step, "perform", refuse)
    steps = [f"{{name: {name}, run: exp/open_loop_text_cyton, seconds: 1}}" for name in "ab"]
    steps.append("{train: [a, b], set: {method: csp_lda}}")
    visit(Scripted("record more trials", "stop"), *steps)
    assert given[-1] == ["run1_a", "run1_a.2", "run1_b", "run1_b.2"]
    with pytest.raises(InputError, match="Give one of them"):
        visit(Desk(), *steps, choices=Choices(redo="a", add_trials="a"))
    # A recording that was moved away keeps its name, so that it can be put back.
    Path("s/run1_b").rename("elsewhere")
    visit(Desk(), *steps, choices=Choices(add_trials="b"))
    assert "run1_b is missing" in visit.message and Path("s/run1_b.3").is_dir()


@pytest.mark.parametrize("skipped", [["train"], ["prompts", "train"]])
def test_a_step_that_needs_a_skipped_one_leads_back_to_it(visit, monkeypatch, skipped):
    monkeypatch.setattr("scripts.report.training_run.write_training_report", lambda *_: None)
    steps = PROMPTS, TRAIN, "{name: reach, run: exp/kf-4-directions, seconds: 1}"
    first = visit(Desk(), *steps, ask=lambda step: "skip" if step.name in skipped else "run")
    assert first[0] == "failed" and f"--redo {skipped[0]}." in visit.message
    status, done = visit(Scripted("go back", "go on regardless"), *steps)
    assert (status, [step[:2] for step in done]) == ("completed", [("completed", 1)] * 3)


def test_a_decoder_at_chance_that_halts_nothing_can_still_get_more_trials(visit, monkeypatch):
    monkeypatch.setattr("scripts.report.training_run.write_training_report", lambda *_: None)
    generate = Simulator.generate
    monkeypatch.setattr(Simulator, "generate", lambda self, n, *_: generate(self, n, Cue.STILL))
    desk = Scripted("record more trials", "go on")
    desk.can_ask = True
    train = TRAIN.replace(", stop_if: accuracy <= 1", "")
    outcome = visit(desk, PROMPTS, train, ask=lambda step: "run")
    assert outcome == ("completed", [("completed", 2, False)] * 2)


def test_a_stopped_session_can_be_kept_but_ctrl_c_asks_nothing(visit):
    class Stopping(Scripted):
        by_signal = False

        def attached(self, options):
            sessions = []

            def stop(progress):
                signal.raise_signal(signal.SIGINT) if self.by_signal else sessions[0].stop()

            return replace(
                options, on_start=lambda live: nullcontext(sessions.append(live)), on_progress=stop
            )

    long = "{run: exp/open_loop_text_cyton, set: {blocks: 100}}"
    interrupted = Stopping()
    interrupted.by_signal = True
    assert visit(interrupted, long) == ("stopped", [("unfinished", 1, False)])
    assert interrupted.titles == []
    kept = visit(Stopping("try again", "keep the recording"), long)
    assert kept == ("completed", [("completed", 3, True)])
