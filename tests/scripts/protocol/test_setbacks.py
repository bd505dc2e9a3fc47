"""What an operator can choose after a halt, a stop or a failure, without a new command."""

import signal
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from main.run import RunOptions
from main.support.errors import SynaptickError
from modules.acquisition.virtual.cyton import VirtualCyton
from scripts.protocol import runner, train_step
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk, StepStopped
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

    def run(desk, *steps, settings=(), fast=True):
        write(tmp_path / "p.yaml", f"vars: {{simulated: true}}\nsteps: [{', '.join(steps)}]")
        options = RunOptions(fast=fast, inline=True, out=Path("s"))
        outcome = runner.run_protocol(load_protocol("p.yaml", settings), "S", options, desk=desk)
        assert not desk.answers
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
