"""An operator's slips and an amplifier's faults, in a real browser with the virtual board."""

import os
import signal
import subprocess
from types import SimpleNamespace

import numpy as np
import pytest
from playwright.sync_api import expect

from main.session import open_session
from modules.analysis.headline import unknown_summary
from modules.analysis.session import analyze_session
from scripts.console.console import Console
from scripts.report.marks_text import intervention_notices
from tests.browser import chromium, open_page
from tests.scripts.console.test_feed import server_of
from tests.scripts.console.test_page import GOOD_ELECTRODE, PIXELS_OF
from tests.support import group_members, start, synaptick, wait_for

IN_SIGHT = """element => {
    const box = element.getBoundingClientRect();
    const at = (x, y) => element.contains(document.elementFromPoint(x, y));
    return at(box.left + 4, box.top + 4) && at(box.right - 4, box.bottom - 4);
}"""
TASK = ("timeout_s=1.5", "hold_s=1.4", "return_to_center=true")


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def rig(browser, tmp_path):
    settings = [f"--set=kf_4_directions.{setting}" for setting in TASK]
    words = ("run", "exp/kf-4-directions", "--console", "--inline", "--headless", *settings)
    with start("board", stdin=subprocess.PIPE) as board:
        port, out = board.stdout.readline().strip(), tmp_path / "out"
        with start(*words, "--set=copilot=bayes", f"--set=serial_port={port}", "--out", out) as run:
            try:
                url = next(line.split()[1] for line in run.stderr if line.startswith("Console: "))
                page, _ = open_page(browser, url)
                yield SimpleNamespace(page=page, board=board, run=run, out=out)
            finally:
                for process in (*group_members(run), *group_members(board)):
                    process.kill()


def reject_the_last_target_during_its_return(rig):
    page = rig.page
    expect(page.locator("#state")).to_have_text("Ready to start")
    expect(page.locator("#reject")).to_be_disabled()
    page.click("#start")
    expect(page.locator("#trial")).to_have_text("Trial 2")
    expect(page.locator("#scores")).to_contain_text("Assisted")
    # The score counts the second target as soon as its return begins.
    expect(page.locator("#scores")).to_contain_text("of 2")
    page.keyboard.press("p")
    expect(page.locator("#state")).to_have_text("Paused")
    page.click("#reject-last")
    expect(page.locator("#marks")).to_contain_text("Rejected trial")
    refused = synaptick("mark", "--reject", "--trial", 99, "--session", rig.out)
    assert refused.returncode == 2 and "Trial 99 has not happened" in refused.stderr
    return int(page.locator("#marks b").first.inner_text().split()[-1])


def press_space_and_a_cyrillic_key(page):
    page.focus("#skip")
    page.keyboard.press("Space")
    expect(page.locator("#state")).to_have_text("Running")
    page.dispatch_event("body", "keydown", {"key": "з", "code": "KeyP"})
    expect(page.locator("#state")).to_have_text("Paused")


def type_through_a_lost_connection(rig):
    page, server = rig.page, server_of(rig.run)
    page.keyboard.type("nHe ")
    os.kill(server.pid, signal.SIGSTOP)
    expect(page.locator("#connection")).to_contain_text("Connection lost")
    os.kill(server.pid, signal.SIGCONT)
    expect(page.locator("#state")).to_have_text("Paused")
    page.keyboard.type("slurped")
    page.reload()
    expect(page.locator("#note")).to_have_value("He slurped")


def break_and_mend_the_cap(rig):
    page, state = rig.page, rig.page.locator("#state")
    page.click("#pause")
    for channel in range(3, 8):
        print(f"flat:{channel}", file=rig.board.stdin, flush=True)
    expect(state).to_have_text("Task on hold")
    expect(page.locator("#hold")).to_contain_text("C3, C4, P7, P8, O1. Reseat them")
    expect(page.locator("#go-on")).to_be_hidden()
    samples = int(page.locator("#samples").inner_text().split()[0].replace(",", ""))
    wait_for(lambda: len(open_session(rig.out)["eeg"]) > samples + 3 * 125)
    print("clear", file=rig.board.stdin, flush=True)
    expect(page.locator("#warnings")).to_contain_text("Recovered: C3")
    expect(state).to_have_text("Running")

    print("unplug", file=rig.board.stdin, flush=True)
    expect(state).to_have_text("No signal")
    wait_for(lambda: not page.locator("#head-quality").evaluate(PIXELS_OF, GOOD_ELECTRODE))
    expect(page.get_by_role("button", name="Mute Fp1")).to_contain_text("no EEG")


def stop_and_reload(rig):
    page = rig.page
    page.set_viewport_size({"width": 853, "height": 480})  # 1280 x 720 at a zoom of 150%.
    assert page.locator("#stop").evaluate(IN_SIGHT)
    page.click("#stop")
    page.click("#stop-confirm")
    with page.context.expect_page() as opened:
        page.locator("#reports a").click()
    for tab, heading in ((opened.value, "h1"), (page, "#summary-title")):
        expect(tab.locator(heading)).to_be_visible()
        tab.reload()
        expect(tab.locator(heading)).to_be_visible()
    page.click("#close")
    rig.run.communicate(timeout=60)
    assert rig.run.returncode == 0


def test_no_slip_or_fault_misleads_the_operator(rig):
    number = reject_the_last_target_during_its_return(rig)
    press_space_and_a_cyrillic_key(rig.page)
    type_through_a_lost_connection(rig)
    break_and_mend_the_cap(rig)
    stop_and_reload(rig)

    session = open_session(rig.out)
    found, task = analyze_session(session), session["task"]
    marks = [(mark["kind"], mark["text"]) for mark in found["marks"]]
    assert marks == [("reject", ""), ("note", "He slurped")]
    targets = np.unique(task["trial_index"][task["trial_outward"] == 1]).tolist()
    assert targets[1] == 2, "there are returns between the targets"
    kept = [(n, index) for n, index in enumerate(targets, 1) if n != number]
    assert [(trial["number"], trial["trial"]) for trial in found["per_trial"]] == kept
    assert f"1 trial (number {number})" in intervention_notices(found)[0]
    assert task["trials"][-1] == found["trials"]


def test_banners_and_warnings_say_everything_and_a_closed_page_frees_the_command(browser):
    hold = {"text": "The EEG is faint.", "channels": [], "go_on": "decoder.go_on"}
    asked = []
    with Console() as console:
        page, errors = open_page(browser, console.url)
        console._live = SimpleNamespace(handle=asked.append)
        console.show("session", {"id": 1, "channels": [], "positions": []})
        console.show("status", {"state": "running", "hold": hold})
        page.click("#go-on")
        assert wait_for(lambda: asked)[0]["values"] == {"decoder.go_on": True}

        for name in ("Flat", "Railed", "Spikes"):
            console.warn(f"{name}: {'Reseat the electrode and add gel. ' * 8}")
        expect(page.locator("#warnings li")).to_have_count(3)
        assert all(item.evaluate(IN_SIGHT) for item in page.locator("#warnings li").all())

        page.fill("#note", "Half a thought")
        console.show("session", None)
        expect(page.locator("#unsent")).to_contain_text("Half a thought")
        console.show_summary(unknown_summary() | {"status": "failed", "error": "No space."})
        expect(page.locator("#failure")).to_have_text("The session failed: No space.")
        page.close()
        console.wait_for_reader()
    assert errors == []
