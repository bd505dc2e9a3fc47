import json
import re
import shutil
from contextlib import contextmanager
from dataclasses import replace

import pytest

from main.planning.node import find_types, make_nodes
from main.run import RunOptions
from main.session import open_session
from main.support.errors import InputError
from modules.analysis.headline import summarize
from scripts.console.feed import Feed
from scripts.protocol import runner
from scripts.protocol.blocks import blocks_of, find_subject
from scripts.protocol.definition import load_protocol
from scripts.protocol.desk import Desk
from scripts.protocol.progress import Run, SubjectProgress, read_progress
from scripts.protocol.resume import Choices
from scripts.protocol.step_model import StepJob, StepModel
from scripts.protocol.study import Study
from scripts.report.page import write_page
from scripts.study.comparison import compare_conditions
from scripts.study.page import study_page
from scripts.study.reading import read_study
from tests.support import start, write

SHORT = ["simulated=true", "practice_s=1", "duration_s=1"]
TWO = """
conditions:
  alone:
  helped: {copilot: bayes}
steps:
  - each_condition:
      - name: block
        run: exp/kf-4-directions
        seconds: 1
"""


@pytest.fixture(autouse=True)
def without_reports(monkeypatch):
    monkeypatch.setattr(runner, "write_subject_report", lambda *_: False)


def visit(folder, *settings, file="compare_copilot", stop_at=None, desk=None, **choices):
    def ask(step):
        return {"check": "skip", stop_at: "stop"}.get(step.name, "run")

    protocol = load_protocol(
        file, [*(SHORT if file == "compare_copilot" else SHORT[:1]), *settings]
    )
    options = RunOptions(fast=True, inline=True, out=folder)
    return runner.run_protocol(protocol, folder.name, options, Choices(**choices), ask, desk)


def orders(folder):
    found = {}
    for block in (block for block in blocks_of(folder) if block.condition):
        found.setdefault(block.visit, []).append(block.condition)
    return list(found.values())


def enrol(folder, file, stand_in=False, accept_changes=False):
    """Draw a subject's order and store it, as reaching their first block does."""
    protocol, progress = (
        load_protocol(file),
        SubjectProgress(subject=folder.name, stand_in=stand_in),
    )
    run = Run(number=1, protocol=protocol.name, digest="", settings=[], day="2026-01-01")
    progress.runs.append(run)
    folder.mkdir(parents=True)
    Study(protocol, progress, folder, stand_in).enrol(run, accept_changes)
    progress.save(folder)
    return run.order


def test_three_subjects_go_through_two_visits_and_one_is_interrupted(tmp_path):
    folders = [tmp_path / name for name in "ABC"]
    assert visit(folders[0], stop_at="block_2")["status"] == "stopped"
    drawn = orders(folders[0])
    shutil.rmtree(tmp_path / ".study")
    for again in (False, True):
        for folder in folders:
            assert visit(folder, again=again)["status"] == "completed"
    handed_on = visit(folders[0], redo="block_2")["kalman_state"]
    assert handed_on == str(folders[0] / "run2_practice" / "final_kf.npz")
    first, second, _ = map(orders, folders)
    assert first[:1] == drawn
    assert first == second[::-1]
    for folder in folders:
        assert orders(folder)[0] == orders(folder)[1][::-1]
        blocks = [block for block in blocks_of(find_subject(folder)) if block.condition]
        assert [(b.visit, b.order) for b in blocks] == [(1, 1), (1, 2), (2, 1), (2, 2)]
        for block in blocks:
            assert list(block.answers) == ["control", "effort", "guess"]
            (session,) = map(open_session, block.sessions)
            assert (summarize(session)["copilot"] == "trained") == (block.condition == "helped")
            state = folder / f"run{block.visit}_practice" / "final_kf.npz"
            assert (session.folder / "used/initial_state.npz").read_bytes() == state.read_bytes()


def test_subjects_who_start_at_once_get_both_orders_and_nothing_names_a_condition(tmp_path):
    file = write(tmp_path / "two.yaml", TWO)
    flags = ["--simulated", "--fast", "--inline", "--yes", "--json"]
    commands = [
        start("protocol", file, "--subject", name, "--out", name, *flags, cwd=tmp_path)
        for name in "AB"
    ]
    for name, command in zip("AB", commands, strict=True):
        printed, said = command.communicate()
        assert command.returncode == 0, said
        steps = json.loads(printed)["steps"]
        codes = [block.code for block in blocks_of(tmp_path / name)]
        assert [step["condition"] for step in steps] == codes
        assert all(f"condition {code}" in said for code in codes)
        assert [step["result"]["assisted"] for step in steps] == [None, None]
        report = (tmp_path / name / "report.html").read_text(encoding="utf-8")
        assert not re.search(r"alone|helped|bayes|copilot|assisted", said + report, re.I)
    assert orders(tmp_path / "A")[0] == orders(tmp_path / "B")[0][::-1]


class Onlooker(Desk):
    """Collects what the console would show of each session, and tries to weaken the copilot."""

    def __init__(self):
        self.shown, self.refusals = [], []

    def attached(self, options):
        @contextmanager
        def on_start(live):
            topics = {}
            observe = live.watch(Feed(live, topics.__setitem__, print, 1, 1, options.blinded))
            with pytest.raises(InputError) as refusal:
                live.change({"copilot.strength": 0})
            self.refusals.append(str(refusal.value))
            yield
            observe()
            self.shown.append(topics)

        return replace(options, on_start=on_start)


def test_the_console_is_alike_in_both_conditions_and_cannot_override_one(tmp_path):
    visit(tmp_path / "A", file=write(tmp_path / "two.yaml", TWO), desk=(desk := Onlooker()))
    first, second = desk.shown
    assert first["parameters"] == second["parameters"]
    assert "kf_clda.gain" in [each["name"] for each in first["parameters"]]
    assert not re.search("copilot|assisted", str([first["status"], second["status"]]), re.I)
    assert desk.refusals == 2 * [
        "copilot.strength depends on the block's condition, so it cannot change."
    ]


@pytest.mark.parametrize("blind", [True, False])
def test_blinding_takes_the_copilots_marks_off_the_participants_screen(blind):
    protocol = load_protocol("compare_copilot_simulated", [f"blind={blind}"])
    model = StepModel(StepJob(protocol, protocol.steps[-1], "A", RunOptions())).load()
    assert make_nodes(model, find_types(model))["display"].module.show_charges is not blind


def test_without_blinding_the_names_and_scores_are_shown(tmp_path):
    steps = visit(tmp_path / "A", "blind=false", file=write(tmp_path / "two.yaml", TWO))["steps"]
    assert {s["condition"]: s["result"]["copilot"] for s in steps}["helped"] == "bayes"


def test_a_visit_that_reaches_no_block_uses_up_no_order(tmp_path):
    for setting in ("copilot.policy=bayes", "copilot=none"):
        with pytest.raises(InputError, match="would run the same session"):
            visit(tmp_path / "A", setting)
    visit(tmp_path / "B", stop_at="practice")
    assert not (tmp_path / ".study").exists()
    assert not read_progress(tmp_path / "B").allocations


def test_stand_ins_and_a_lost_file_do_not_upset_the_balance(tmp_path):
    file, people = write(tmp_path / "two.yaml", TWO), []
    for number in range(12):
        enrol(tmp_path / f"sim{number}", file, stand_in=True)
        shutil.rmtree(tmp_path / ".study")
        people.append(enrol(tmp_path / f"S{number}", file))
    assert people[::2] == [order[::-1] for order in people[1::2]]
    codes = {read_progress(p).allocations["two"].codes["alone"] for p in tmp_path.glob("S[0-9]*")}
    assert len(codes) > 6


def test_changed_conditions_are_refused(tmp_path):
    enrol(tmp_path / "A", file := write(tmp_path / "two.yaml", TWO))
    write(file, TWO.replace("alone", "solo"))
    with pytest.raises(InputError, match="has the conditions alone, helped"):
        enrol(tmp_path / "B", file, accept_changes=True)
    write(file, TWO.replace("bayes", "bundled"))
    with pytest.raises(InputError, match="'helped' with copilot=bayes, and it now has copilot=bun"):
        enrol(tmp_path / "C", file)
    assert enrol(tmp_path / "D", file, accept_changes=True)
    assert enrol(tmp_path / "E", file)


def test_a_second_group_mirrors_the_first_and_a_setting_reaches_every_copy(tmp_path):
    file = write(tmp_path / "two.yaml", TWO + TWO.partition("steps:\n")[2])
    steps = load_protocol(file, ["block_2.targets=2", "block.targets=8"]).steps
    assert [(s.name, s.turn, s.settings["targets"].value) for s in steps] == [
        ("block_1", 0, 8),
        ("block_2", 1, 2),
        ("block_3", 1, 8),
        ("block_4", 0, 8),
    ]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        (TWO, ["copilot=none"], "the conditions set 'copilot'"),
        (TWO, ["block_1.copilot=none"], "the conditions set 'copilot'"),
        (TWO.replace("bayes", ""), [], "has no value for 'copilot'"),
        (TWO.replace("  alone:\n", ""), [], "at least two"),
        (TWO.replace("alone", "=1+1"), [], "name the condition"),
        (TWO.replace("{copilot: bayes}", "bayes"), [], "'key: value' lines"),
        (TWO.partition("\nsteps")[0] + "\nsteps: [check]", [], "no step belongs"),
        (TWO[TWO.index("steps") :], [], "needs the protocol's 'conditions'"),
        (TWO + "      - train: block_1", [], "cannot be under 'each_condition'"),
        ("steps: [check]", ["blind=true"], "nothing to hide"),
    ],
)
def test_a_bad_design_is_refused(tmp_path, text, settings, message):
    with pytest.raises(InputError, match=re.escape(message)):
        load_protocol(write(tmp_path / "two.yaml", text), settings)


def test_a_redo_that_is_stopped_at_its_first_question_loses_no_block(tmp_path):
    file, folder = write(tmp_path / "two.yaml", TWO), tmp_path / "A"
    visit(folder, file=file)
    before = blocks_of(folder)
    assert visit(folder, file=file, redo="block_1", stop_at="block_1")["status"] == "stopped"
    assert blocks_of(folder) == before


def test_a_visit_without_a_completed_block_does_not_move_the_order_on(tmp_path):
    file, folder = write(tmp_path / "two.yaml", TWO), tmp_path / "A"
    visit(folder, file=file, stop_at="block_1")
    visit(folder, file=file, stop_at="block_1", again=True)
    drawn = read_progress(folder).allocations["two"].order
    assert orders(folder) == [drawn, drawn]


def test_other_settings_are_told_and_the_report_follows_the_protocol(tmp_path, capsys):
    asked = "        questions: {effort: {text: How hard, scale: [1, 7], labels: [Easy, Hard]}}\n"
    file = write(tmp_path / "two.yaml", TWO.replace("alone", "solo") + asked)
    folder = tmp_path / "A"
    visit(folder, "block.kf_clda.gain=0.5", file=file, stop_at="block_2")
    visit(folder, "block.kf_clda.gain=0.7", file=file, accept_changes=True)
    assert "earlier ones" not in capsys.readouterr().err
    visit(tmp_path / "B", file=file, stop_at="block_1")
    assert "gain is unset instead of 0.5" in " ".join(capsys.readouterr().err.split())

    study = read_study([folder], [])
    assert [list(block.settings.values()) for block in study.blocks] == [["0.5"], ["0.7"]]
    comparisons = compare_conditions(study, "effort")
    assert comparisons[0].pool.conditions == ("solo", "helped")
    page = study_page(study, comparisons, full=True)
    html = write_page(page, tmp_path / "r.html").read_text("utf-8")
    for words in ("How hard", "1 (Easy) to 7 (Hard)", "gain is 0.7 instead of 0.5"):
        assert words in html


def test_a_blinded_block_halts_without_its_figure(tmp_path):
    file = write(tmp_path / "two.yaml", TWO + "        stop_if: [hits < 99]\n")
    ended = visit(tmp_path / "A", file=file)
    assert ended["status"] == "halted"
    assert "(it is" not in json.dumps(ended)
