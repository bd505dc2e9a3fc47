"""Breaks, instructions and questions: their file, their storage, and each way to answer."""

import json
import os
import re
import select
import shlex
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import pytest

from main.run import RunOptions
from main.support.errors import InputError
from modules.display import palette
from scripts.protocol import conversation, runner
from scripts.protocol.answers import read_answers
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk
from scripts.protocol.progress import read_progress
from scripts.protocol.resume import Choices
from tests.desktop import private_desktop
from tests.support import SYNAPTICK, group_members, start, wait_for, write

PROTOCOL = """
    vars: {simulated: true}
    steps:
      - name: block
        run: exp/open_loop_text_cyton
        seconds: 0.2
        break_s: 600
        instructions: |
          Imagine each
          movement.

          Do not move.
        questions:
          effort: {text: How hard was it?, scale: [0, 10], labels: [Easy, Hard]}
          tired: {text: Are you tired?, choices: [yes, no, None]}
          sleep: {text: How long did you sleep?, choices: [8 hours, 1 hour]}
"""


class Typist(Desk):
    has_operator = True

    def __init__(self, *replies):
        self.replies, self.titles = list(replies), []

    def hear_operator(self, prompt, is_over):
        self.titles.append(prompt.title)
        if (reply := self.replies.pop(0)) is KeyboardInterrupt:
            raise reply
        assert reply in prompt.replies
        return reply


@pytest.fixture
def visit(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(runner, "write_subject_report", lambda progress, folder: False)
    write(tmp_path / "p.yaml", PROTOCOL)

    def run(desk=None, out="s", settings=(), **choices):
        options = RunOptions(fast=True, inline=True, out=Path(out))
        protocol = load_protocol("p.yaml", settings)
        outcome = runner.run_protocol(protocol, "S", options, Choices(**choices), desk=desk)
        return outcome["status"], read_progress(Path(out)).runs[-1].steps["block"]

    return run


@pytest.fixture
def as_a_person(monkeypatch):
    monkeypatch.setattr("scripts.protocol.step_runner.preflight", lambda jobs, pending: False)


def test_an_interruption_loses_no_answer_and_a_repeated_block_gets_its_own(visit, as_a_person):
    status, record = visit(Typist("3", "back", "10", "skip", KeyboardInterrupt))
    assert (status, record.status, record.answers) == ("stopped", "completed", {"effort": 10})
    assert read_answers(Path("s/run1_block")) == {"effort": 10}

    status, record = visit(desk := Typist("a", "back", "b", "next"))
    assert desk.titles[0] == "Question 3 of 3 (sleep)"
    assert (status, record.attempts) == ("completed", ["run1_block"])
    assert record.answers == {"effort": 10, "sleep": "1 hour"}

    _, record = visit(Typist("0", "2", "skip", "next"), redo="block")
    assert record.answers == read_answers(Path("s/run1_block.2")) == {"effort": 0, "tired": "no"}
    assert read_answers(Path("s/run1_block")) == {"effort": 10, "sleep": "1 hour"}


def test_the_window_opens_for_questions_that_are_all_that_is_left(visit, as_a_person, monkeypatch):
    visit(Typist("stop"))
    opened_for = []
    monkeypatch.setattr(
        "scripts.protocol.step_runner.standing_screen", lambda jobs: opened_for.extend(jobs)
    )
    visit(Typist("stop"))
    assert [job.step.name for job in opened_for] == ["block"]


def test_with_nobody_there_instructions_give_way_after_their_reading_time(tmp_path, monkeypatch):
    class Unattended(Desk):
        has_screen = True

        def participants_reply(self):
            return None

    monkeypatch.setattr(conversation, "STAND_IN_READS_S", 0)
    monkeypatch.setattr(conversation, "SLOW_READING_PER_S", 1000)
    step = load_protocol(write(tmp_path / "p.yaml", PROTOCOL)).steps[0]
    run = SimpleNamespace(steps={"block": SimpleNamespace(status="started")})
    talk = conversation.Conversation(
        Unattended(), None, run, tmp_path, seed=0, is_fast=False, is_steered=False
    )
    assert talk.introduce(step)


def test_a_persons_answers_are_never_invented(visit, as_a_person, capsys):
    status, record = visit()
    assert (status, record.answers, record.to_ask) == ("completed", {}, [])
    said = capsys.readouterr().err
    assert said.index("Nobody can answer") < said.index("Step 1 of 1")


def test_a_stand_in_answers_from_its_seed(visit):
    first, same = (visit(out=out)[1].answers for out in "ab")
    assert first == same != visit(out="c", settings=["seed=1"])[1].answers
    assert first["effort"] in range(11) and first["tired"] in ("yes", "no", "None")
    stored = json.loads(Path("a/run1_block/answers.json").read_text())
    assert set(stored["entered_by"].values()) == {"stand-in"}


def test_a_break_ends_by_itself_and_counts_down_on_the_screen(visit, monkeypatch):
    class Watched(Desk):
        def __init__(self):
            self.shown = []

        def tell_participant(self, notice):
            self.shown.append(notice.title)

        def participants_reply(self):
            return None

    clock = iter(range(1000))
    monkeypatch.setattr(conversation, "time", type("T", (), {"monotonic": lambda: next(clock)}))
    write(Path("p.yaml"), "[{name: b, run: sim/simulated_subject, seconds: 0.1, break_s: 3}]")
    options, desk = RunOptions(headless=True, inline=True, out=Path("s")), Watched()
    protocol = load_protocol("p.yaml", ["decoder=flicker"])
    runner.run_protocol(protocol, "S", options, ask=lambda step: "skip", desk=desk)
    assert desk.shown[1:5] == ["0:02", "0:01", "0:00", "Please rest"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("questions: {subject: {text: A, scale: [1, 7]}}", "table has its own 'subject'"),
        ("questions: {hits: {text: A, scale: [1, 7]}}", "table has its own 'hits'"),
        ("questions: {a: {text: A, scale: [1, 7]}, a: {text: B}}", "'a' is already set"),
        ("questions: {My Effort: {text: A, scale: [1, 7]}}", "1 to 40 of a-z"),
        ("questions: [{text: A, scale: [1, 7]}]", "under its name"),
        ("questions: {a: {text: A}}", "needs either 'scale"),
        ("questions: {a: {scale: [1, 7]}}", "'text' of the question 'a' must have 1 to 300"),
        *(
            (f"questions: {{a: {{text: A, scale: {scale}}}}}", "lowest and its highest")
            for scale in ("", "7", "1-7", "[7, 1]", "[3, 3]", "[0, 100]", "[0.5, 2]", "[no, yes]")
        ),
        ("questions: {a: {text: A, scale: [1, 3], labels: [A, B, C]}}", "two ends"),
        ("questions: {a: {text: A, choices: [Yes, yes]}}", "are the same"),
        ("questions: {a: {text: A, choices: [Yes]}}", "must list 2 to 9"),
        ("questions: {" + ", ".join(f"q{n}: " for n in range(31)) + "}", "limit of 30 questions"),
        ("questions: {effort: {text: A, scale: [1, 7]}}", "has other options or labels on line"),
        ("break_s: 2 min", "number of seconds from 0 to 3600"),
        ("instructions: " + "word " * 300, "at most 1,200 characters"),
    ],
    ids=lambda value: value[:40],
)
def test_a_mistake_is_named_with_its_line(tmp_path, keys, message):
    path = write(tmp_path / "p.yaml", f"{PROTOCOL}      - {{name: b, run: m, {keys}}}")
    with pytest.raises(InputError, match=re.escape(message)) as refusal:
        load_protocol(path)
    assert "17" in str(refusal.value).partition("p.yaml")[2][:12]


def test_wrapping_keeps_every_letter_within_the_width():
    from modules.display.fonts import font_for, typeface
    from modules.display.sheet import wrapped

    for words in ("Steer the cursor. ", "حرّك المؤشر إلى الهدف ", "请移动光标。", "mmmm"):
        text = words * 20
        lines = wrapped(text, 20, None)
        assert "".join(lines).replace(" ", "") == text.replace(" ", "") and len(lines) > 1
        assert max(map(typeface(font_for(text, None), 80).getlength, lines)) <= 20 * 80


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_the_participant_answers_by_key_and_mouse_and_the_operator_in_a_terminal(tmp_path):
    write(tmp_path / "p.yaml", PROTOCOL)
    words = ["protocol", "p.yaml", "--subject", "S", "--out", "s", "--inline"]
    words += ["--set", "display.width_px=800", "--set", "display.height_px=600"]
    keyboard, terminal = os.openpty()
    with (
        private_desktop(tmp_path) as desktop,
        start(*words, cwd=tmp_path, env=desktop.environment, stdin=terminal) as run,
    ):

        def after(words):
            said = ""
            while not said.endswith(words):
                assert select.select([run.stderr], [], [], 60)[0], said
                letter = os.read(run.stderr.fileno(), 1).decode()
                assert letter, said
                said += letter

        def participant(*actions):
            time.sleep(0.6)  # A new sheet is deaf at first.
            desktop.xdotool("windowfocus", "--sync", desktop.windows()[0], *actions)

        try:
            for prompt in ("end the break (Enter) / stop] ", "skip / stop] "):
                after(prompt)
                os.write(keyboard, b"\n")
            after("10: Hard / skip: no answer / stop] ")
            participant("key", "1", "0")
            wait_for(lambda: desktop.area_of(palette.CUED))
            desktop.xdotool("key", "Return")
            after("3: None / back / skip: no answer / stop] ")
            participant("mousemove", "400", "311", "click", "--repeat", "2", "--delay", "80", "1")
            after("b: 1 hour / back / skip: no answer / stop] ")
            os.write(keyboard, b"b\n")
            after("go on (Enter) / back / stop] ")
        finally:
            for process in group_members(run):
                process.kill()
            os.close(keyboard)
            os.close(terminal)
    stored = json.loads((tmp_path / "s/run1_block/answers.json").read_text())
    assert stored["answers"] == {"effort": 10, "tired": "no", "sleep": "1 hour"}
    assert list(stored["entered_by"].values()) == ["participant", "participant", "operator"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a shell's job control")
def test_a_background_job_with_yes_leaves_the_terminal_alone(tmp_path):
    write(tmp_path / "p.yaml", PROTOCOL.replace("break_s: 600", "break_s: 0.1"))
    command = f"{shlex.quote(str(SYNAPTICK))} protocol p.yaml --subject S --yes --inline --headless"
    keyboard, terminal = os.openpty()
    # The shell takes the terminal as its own by opening it. `wait` also returns if the job stops.
    script = f"exec <{os.ttyname(terminal)} 2>&0; set -m; {command} >said 2>&1 & wait $!"
    shell = subprocess.run(["bash", "-c", script], cwd=tmp_path, start_new_session=True, timeout=90)
    os.close(keyboard)
    os.close(terminal)
    assert shell.returncode == 0, (tmp_path / "said").read_text()
