"""The console's page in a real browser, as an operator uses it."""

import os
import re
import signal
from concurrent.futures import ThreadPoolExecutor
from itertools import cycle
from typing import get_args

import pytest
from playwright.sync_api import expect

from main.session import open_session
from modules.display import palette
from modules.task.drawing import Color, Kind, Shape
from scripts.console.console import Console
from tests.browser import chromium, open_page
from tests.support import group_members, start, wait_for

NOTE = "<img src=x onerror=alert(1)> press & keep"
"""Its letters are also shortcuts."""
GOOD_ELECTRODE = [76, 195, 160, 255]
COLOURS = """canvas => new Set(new Uint32Array(
    canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.buffer
)).size"""
PIXELS_OF = """(canvas, rgba) => {
    const [wanted] = new Uint32Array(new Uint8Array(rgba).buffer);
    const { data } = canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height);
    return new Uint32Array(data.buffer).filter((pixel) => pixel === wanted).length;
}"""
FITS = """() => document.documentElement.scrollHeight <= innerHeight
    && document.documentElement.scrollWidth <= innerWidth"""


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def demo(tmp_path):
    command = start("demo", "--console", "--inline", "--seconds", 400, "--out", tmp_path / "out")
    with command:
        try:
            yield (
                command,
                next(filter(None, (re.search(r"http://\S+", s) for s in command.stderr)))[0],
            )
        finally:
            for process in group_members(command):
                process.kill()


def test_an_operator_steers_the_demo(browser, demo, tmp_path):
    command, url = demo
    page, errors = open_page(browser, url)
    state, marks = page.locator("#state"), page.locator("#marks")
    expect(state).to_have_text("Ready to start")
    page.get_by_role("button", name="Start").dblclick()
    expect(state).to_have_text("Running")

    gain = page.get_by_role("textbox", name="kf_clda.gain")
    gain.fill("-1")
    gain.press("Enter")
    expect(page.locator("form", has=gain).get_by_role("alert")).to_contain_text("greater than 0")
    expect(gain).to_have_value("-1")
    gain.fill("0.7")
    gain.press("Enter")
    expect(marks).to_contain_text("0.7")
    expect(gain).to_have_attribute("aria-invalid", "false")

    page.get_by_role("button", name="Mute C3").click()
    expect(page.get_by_role("button", name="Mute C3", pressed=True)).to_contain_text("muted")
    for key in ("c", "ArrowDown", "Enter"):
        page.keyboard.press(key)
    expect(page.get_by_role("textbox", name="signal_check.mute")).to_have_value("C3, C4")

    page.keyboard.press("n")
    page.keyboard.type(f"{NOTE}\n")
    expect(marks).to_contain_text(NOTE)
    assert not page.locator("img").count()
    for key in ("Escape", "r"):
        page.keyboard.press(key)
    expect(marks).to_contain_text("Rejected trial")
    page.keyboard.press("u")
    expect(marks).to_contain_text("Restored trial")
    for key in ("Shift+S", "Enter", "p"):  # A slip: Enter keeps the session going.
        page.keyboard.press(key)
    expect(state).to_have_text("Paused")

    for canvas in ("traces", "spectrum"):
        wait_for(lambda canvas=canvas: page.locator(f"#{canvas}").evaluate(COLOURS) > 300)
    wait_for(lambda: page.locator("#head-quality").evaluate(PIXELS_OF, GOOD_ELECTRODE))
    assert page.evaluate(FITS)

    page.reload()
    expect(marks).to_contain_text(NOTE)
    expect(gain).to_have_value("0.7")
    gain.fill("0.12")
    second, second_errors = open_page(browser, url)
    second.get_by_role("textbox", name="kf_clda.gain").fill("0.9")
    second.get_by_role("button", name="Set kf_clda.gain").click()
    expect(page.locator("#parameters")).to_contain_text("Meanwhile it became 0.9.")
    second.close()
    expect(gain).to_have_value("0.12")
    gain.press("Escape")
    expect(gain).to_have_value("0.9")

    (server,) = (p for p in group_members(command) if "scripts.console" in " ".join(p.cmdline()))
    os.kill(server.pid, signal.SIGSTOP)
    expect(page.locator("#connection")).to_contain_text("Connection lost")
    for control in (gain, page.locator("#pause"), page.locator("#stop"), page.locator("#add-note")):
        expect(control).to_be_disabled()
    assert errors == second_errors == []
    os.kill(server.pid, signal.SIGCONT)
    expect(state).to_have_text("Paused")
    expect(page.locator("#connection")).to_be_hidden()

    page.get_by_role("button", name="Stop", exact=True).click()
    page.get_by_role("button", name="Stop now").click()
    expect(page.locator("#live")).to_be_hidden()
    page.close()
    commands = [said for _, said in open_session(tmp_path / "out").messages("operator_commands")]
    assert [said.get("set") or (said["mark"], said["text"]) for said in commands] == [
        {"kf_clda": {"gain": 0.7}},
        {"signal_check": {"mute": ["C3"]}},
        {"signal_check": {"mute": ["C3", "C4"]}},
        ("note", NOTE),
        ("reject", ""),
        ("restore", ""),
        {"kf_clda": {"gain": 0.9}},
    ]


def test_a_wrong_secret_a_key_pressed_twice_and_the_end(browser):
    with Console() as console, ThreadPoolExecutor(1) as asker:
        # The page's time stands still, however slow this computer is.
        frozen = browser.browser.new_context()
        frozen.clock.install(time=0)
        frozen.clock.pause_at(3600)
        page, errors = open_page(frozen, f"{console.url}wrong")
        expect(page.locator("#connection")).to_contain_text("secret in this address is wrong")
        page.goto(console.url)
        try:
            first, second = (
                asker.submit(console.ask, title, "", ["run", "skip"], console.stop_requested.is_set)
                for title in ("First", "Second")
            )
            expect(page.locator("#question-title")).to_have_text("First")
            page.clock.run_for(1000)
            page.keyboard.press("Enter")
            expect(page.locator("#question-title")).to_have_text("Second")
            page.keyboard.down("Enter")
            page.clock.run_for(1000)
            expect(page.get_by_role("button", name="Run")).to_be_focused()
            page.keyboard.down("Enter")  # It is still held.
            page.keyboard.up("Enter")
            page.keyboard.press("Tab")
            page.keyboard.press("Enter")
            assert (first.result(60), second.result(60)) == ("run", "skip")
        finally:
            console.stop_requested.set()
    expect(page.locator("#connection")).to_have_text("The command has ended.")
    assert errors == []


def test_every_shape_has_the_colour_that_the_participant_sees(browser):
    with Console() as console:
        page, errors = open_page(browser, console.url)
        console.show("session", {"id": 1, "channels": [], "positions": []})
        for kind, color in zip(get_args(Kind), cycle(reversed(get_args(Color)))):
            shape = Shape(kind, size=1, color=color, text="H", line=0.1)
            console.show("task", {"shapes": [vars(shape)]})
            wanted = [*getattr(palette, color.upper()), 255]
            wait_for(lambda wanted=wanted: page.locator("#task").evaluate(PIXELS_OF, wanted) > 500)
        page.close()
    assert errors == []


def test_an_operator_wakes_a_menu_and_sends_it_to_sleep(browser, tmp_path):
    with start("run", "sim/choose", "--console", "--inline", "--headless", cwd=tmp_path) as command:
        try:
            url = next(filter(None, (re.search(r"http://\S+", s) for s in command.stderr)))[0]
            page, errors = open_page(browser, url)
            page.get_by_role("button", name="Start").click()
            for button, state in ("Wake", "Awake"), ("Sleep", "Asleep"):
                page.get_by_role("button", name=button).click()
                expect(page.locator("#menu-state")).to_have_text(state)
            assert page.evaluate(FITS) and errors == []
            page.close()
        finally:
            for process in group_members(command):
                process.kill()


@pytest.mark.parametrize("sends_keys", [False, True])
def test_keys_press_nothing_while_the_session_types(browser, sends_keys):
    with Console() as console:
        page, errors = open_page(browser, console.url)
        session = {"id": 1, "channels": [], "positions": [], "awake_parameter": "choose.awake"}
        console.show("session", session | {"sends_keys": sends_keys})
        console.show("status", {"state": "running"})
        expect(page.locator("#sleep")).to_be_enabled()
        page.locator("#sleep").evaluate("button => button.onclick = () => button.append('!')")
        page.locator("#sleep").press("Enter")
        page.keyboard.press("Shift+S")
        assert ("!" in page.locator("#sleep").inner_text()) != sends_keys
        assert page.locator("#stop-dialog").is_visible() != sends_keys
        page.close()
    assert errors == []
