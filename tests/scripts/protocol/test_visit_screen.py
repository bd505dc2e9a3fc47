"""The participant's window through a visit, on a real X server."""

import json
import os
import signal
import subprocess

import pytest

from main.processes import launch
from main.session import open_session
from main.support.errors import InputError
from modules.display import palette
from modules.display.layers import shapes_of
from modules.display.loan import ADDRESS_VARIABLE, WindowSettings
from modules.display.scene import GET_READY, Scene
from modules.display.standing import StandingScreen
from tests.desktop import private_desktop
from tests.support import group_members, start, ticks_on_disk, wait_for, write

PROTOCOL = """
    vars: {simulated: true}
    steps:
      - {name: a, run: exp/open_loop_text_cyton, seconds: 1}
      - {name: b, run: exp/open_loop_text_cyton}
"""


def test_one_window_serves_every_step_and_its_hanging_costs_no_recording(tmp_path):
    write(tmp_path / "p.yaml", PROTOCOL)
    words = ["protocol", "p.yaml", "--subject", "S", "--out", "s", "--json"]
    words += ["--set", "display.width_px=800", "--set", "display.height_px=600"]
    with (
        private_desktop(tmp_path) as desktop,
        start(*words, cwd=tmp_path, env=desktop.environment, stdin=subprocess.PIPE) as run,
    ):

        def answer():
            print("run", file=run.stdin, flush=True)

        def shows_card():
            return 20_000 < desktop.area_of(palette.PANEL) < 100_000

        try:
            wait_for(shows_card)
            [window] = desktop.windows()
            answer()
            wait_for(lambda: not shows_card())
            wait_for(shows_card)
            assert desktop.windows() == [window]
            answer()
            wait_for(lambda: ticks_on_disk(tmp_path / "s/run1_b") and not shows_card())
            assert desktop.windows() == [window]
            desktop.xdotool("windowfocus", "--sync", window, "key", "o")
            wait_for(lambda: desktop.area_of(palette.PANEL) > 100_000)

            keeper = int(desktop.xdotool("getwindowpid", window))
            assert keeper in [process.pid for process in group_members(run)]
            os.kill(keeper, signal.SIGSTOP)
            [other] = wait_for(lambda: set(desktop.windows()) - {window})
            os.kill(keeper, signal.SIGKILL)
            desktop.xdotool("windowfocus", "--sync", other, "key", "Escape")
            printed, errors = run.communicate(timeout=60)
            wait_for(lambda: not group_members(run))
        finally:
            for process in group_members(run):
                process.kill()
    assert [step["status"] for step in json.loads(printed)["steps"]] == ["completed", "unfinished"]
    assert "closed or hangs, so another was opened" in errors
    assert open_session(tmp_path / "s/run1_a").facts("sample_age_ms")[0]["p50"] > 0
    session = open_session(tmp_path / "s/run1_b")
    assert session.status == "stopped" and len(session["task"]) == session.manifest["ticks"]


def test_a_spawned_window_is_opened_anew_if_it_dies_and_says_why_it_cannot_open(monkeypatch):
    monkeypatch.setattr(launch, "context", launch.multiprocessing.get_context("spawn"))
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    screen = StandingScreen(WindowSettings((320, 240), False, 0, None))
    try:
        screen.say(GET_READY)
        address = os.environ[ADDRESS_VARIABLE]
        screen.say(GET_READY)
        assert os.environ[ADDRESS_VARIABLE] == address
        screen._process.kill()
        screen.say(GET_READY)
        assert os.environ[ADDRESS_VARIABLE] != address
    finally:
        screen.close()
    with pytest.raises(InputError, match="no monitor 9"):
        StandingScreen(WindowSettings((320, 240), False, 9, None)).say(GET_READY)
    assert ADDRESS_VARIABLE not in os.environ


def test_a_session_that_waits_for_its_start_shows_neither_its_cue_nor_a_pause():
    scene = Scene(paused=True, notice=GET_READY, prompt="Left Hand")
    assert [shape.text for shape in shapes_of(scene) if shape.text] == list(GET_READY)
