"""A whole visit on the virtual board, driven through the console's page alone."""

import json
import os
import subprocess
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from matplotlib.image import imsave
from playwright.sync_api import expect

from main.replay import replay_session
from main.run import RunOptions
from main.session import open_session
from modules.display import palette
from tests.browser import chromium, open_page
from tests.desktop import private_desktop
from tests.support import group_members, start, wait_for, write

PROTOCOL = """
    vars: {board: cyton}
    steps:
      - {check: , seconds: 1, say: Fit the cap., stop_if: verdict != good}
      - name: prompts
        run: exp/open_loop_text_cyton
        say: The participant imagines each movement.
        set:
          prompts.words: {left: Left Hand, right: Right Hand}
          blocks: 2
          prompt_s: 1.8
          rest_s: 0.2
          long_rests: false
      - {train: prompts, set: {method: csp_lda, folds: 2}, stop_if: accuracy <= 1}
      - {name: reach, run: exp/kf-4-directions, say: Steer the cursor., set: {targets: 2}}
"""
NOTE = "<b>She blinked</b>"


@contextmanager
def running(*words, **options):
    with start(*words, stdin=subprocess.PIPE, **options) as process:
        try:
            yield process
        finally:
            for member in group_members(process):
                member.kill()
            if not process.stderr.closed:
                print(process.stderr.read())  # pytest shows it if the test has failed.


class Operator:
    """With SYNAPTICK_SCREENSHOTS set to a folder, it also saves what each person sees."""

    def __init__(self, page, desktop):
        self.page, self._desktop, self.windows = page, desktop, set()

    def sees(self, selector, text, picture=None):
        expect(self.page.locator(selector)).to_contain_text(text)
        self.windows.add(tuple(self._desktop.windows()))
        if picture and (folder := os.environ.get("SYNAPTICK_SCREENSHOTS")):
            self.page.screenshot(path=Path(folder, f"{picture}.png"))
            imsave(Path(folder, f"{picture}_participant.png"), self._desktop.pixels().copy())

    def answers(self, title, answer, picture=None):
        self.sees("#question-title", title, picture)
        self.page.locator("#answers").get_by_role("button", name=answer).click()

    def starts(self, picture=None):
        self.sees("#state", "Ready to start", picture)
        self.page.click("#start")
        self.sees("#state", "Running")


def check_and_train(operator):
    operator.sees("#question-text", "Fit the cap.")
    operator.answers("Run 'check'?", "Run", "01_welcome")
    operator.sees("#check-activity", "Impedance of", "02_check")
    operator.sees("#check-findings", "High impedance")
    operator.answers("halted after the step 'check'", "Go on regardless", "03_halted")
    impedances = operator.page.locator("#electrodes td:nth-child(3)").all_inner_texts()
    assert np.allclose(np.array(impedances, float), [5, 5, 80, 5, 5, 5, 5, 5], atol=3)

    operator.answers("Run 'prompts'?", "Run")
    operator.starts("04_ready")
    operator.sees("#progress-text", "of 4", "05_prompts")
    operator.sees("#summary-title", "Session completed")
    operator.answers("Run 'train'?", "Run", "06_summary")
    operator.sees("#training >> visible=true", "Training", "07_training")
    operator.sees("#training-verdict", "than chance")
    operator.answers("halted after the step 'train'", "Go on regardless", "08_verdict")


def steer_through_an_unplugging(operator, board):
    page = operator.page
    operator.answers("Run 'reach'?", "Run")
    operator.starts()
    gain = page.get_by_role("textbox", name="kf_clda.gain")
    gain.fill("0.6")
    gain.press("Enter")
    operator.sees("#marks", "gain")
    page.fill("#note", NOTE)
    page.click("#add-note")
    operator.sees("#marks", NOTE)
    page.click("#reject")
    operator.sees("#marks", "Rejected trial", "09_reach")

    print("unplug", file=board.stdin, flush=True)
    operator.sees("#outage", "disconnected", "10_unplugged")
    print("replug", file=board.stdin, flush=True)
    expect(page.locator("#outage")).to_be_hidden()
    samples = page.locator("#samples")
    expect(samples).not_to_have_text(samples.inner_text())
    page.click("#stop")
    page.click("#stop-confirm")
    operator.answers("The step 'reach' was stopped.", "Keep the recording", "11_stopped")


def test_a_whole_visit_is_run_from_the_page_and_replays(tmp_path):
    write(tmp_path / "visit.yaml", PROTOCOL)
    with (
        private_desktop(tmp_path, 1280, 720) as desktop,
        running("board", "--no-daisy", "--fault", "impedance:3=80") as board,
        running(
            *("protocol", "visit.yaml", "--subject", "S", "--out", "s", "--console", "--json"),
            *("--set", f"serial_port={board.stdout.readline().strip()}"),
            cwd=tmp_path,
            env=desktop.environment,
        ) as run,
        chromium() as browser,
    ):
        url = next(line.split()[1] for line in run.stderr if line.startswith("Console: "))
        page, errors = open_page(browser, url)
        operator = Operator(page, desktop)
        check_and_train(operator)
        steer_through_an_unplugging(operator, board)

        operator.sees("#question-title", "The protocol has completed.", "12_reports")
        assert desktop.area_of(palette.BACKGROUND) > 0.8 * 1280 * 720
        links = page.locator("#reports a")
        assert links.all_inner_texts() == ["prompts", "train", "reach", "Subject's report"]
        with browser.expect_page() as opened:
            links.last.click()
        expect(opened.value.locator("h1")).to_contain_text("Subject S")
        page.locator("#answers").get_by_role("button", name="Finish").click()
        expect(page.locator("#state")).to_have_text("Ended")
        printed, told = run.communicate(timeout=60)
        wait_for(lambda: not group_members(run))

    assert (run.returncode, errors) == (0, []), told
    assert [len(windows) for windows in operator.windows] == [1]
    assert [step["status"] for step in json.loads(printed)["steps"]] == ["completed"] * 4
    reach = open_session(tmp_path / "s/run1_reach")
    change, note, reject = (command for _, command in reach.messages("operator_commands"))
    assert change["set"] == {"kf_clda": {"gain": 0.6}}
    assert (note["text"], reject["mark"]) == (NOTE, "reject")
    signal_ok = np.ravel(reach["task"]["signal_ok"])
    assert signal_ok[-1] and not signal_ok[signal_ok.argmax() :].all()
    for name in ("prompts", "reach"):
        options = RunOptions(inline=True, out=tmp_path / name)
        assert replay_session(tmp_path / f"s/run1_{name}", options=options).identical
