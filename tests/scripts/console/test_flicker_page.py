"""The console in a real browser, while the participant's window flickers."""

import json
import os
import re

from playwright.sync_api import expect

from main.session import open_session
from modules.display import palette
from modules.frame_record import recorded_frames
from modules.recordings.session.read import read_session
from tests.browser import chromium, open_page
from tests.scripts.console.test_page import FITS, PIXELS_OF
from tests.support import group_members, start, wait_for

# One long prompt, so that only a flicker could change the picture. A busy computer carries 7 Hz.
SETTINGS = ("epilepsy_asked=true", "prompt_s=300", "rest_s=0.1", "flicker_hz={left: 7}")


def test_the_copy_of_the_task_never_flickers(tmp_path):
    words = ["run", "sim/open_loop_flicker", "--console", "--json", "--out", tmp_path / "out"]
    words += [f"--set={s}" for s in (*SETTINGS, "display.width_px=320", "display.height_px=240")]
    environment = os.environ | {"SDL_VIDEODRIVER": "dummy"}
    with start(*words, env=environment) as command, chromium() as browser:
        try:
            url = next(filter(None, (re.search(r"http://\S+", s) for s in command.stderr)))[0]
            page, errors = open_page(browser, url)
            page.get_by_role("button", name="Start").click()
            expect(page.locator("#state")).to_have_text("Running")
            task = page.locator("#task")
            wait_for(lambda: task.evaluate(PIXELS_OF, [*palette.FAINT, 255]) > 50, 20)
            page.wait_for_timeout(700)
            box = task.bounding_box()
            # The clock at the top counts down.
            below = box | {"y": box["y"] + box["height"] / 8, "height": box["height"] * 7 / 8}
            assert len({page.screenshot(clip=below) for _ in range(8)}) == 1
            expect(page.locator("#spectrum-title")).to_contain_text("back of the head")
            expect(page.locator("#samples")).to_contain_text("dropped frame")
            assert not re.search("Mu|Beta", page.locator("#analysis").inner_text())
            assert page.evaluate(FITS) and errors == []
            page.get_by_role("button", name="Stop", exact=True).click()
            page.get_by_role("button", name="Stop now").click()
            page.get_by_role("button", name="Close").click()
            summary = json.loads(command.communicate(timeout=60)[0])
        finally:
            for process in group_members(command):
                process.kill()
    frames = recorded_frames(open_session(tmp_path / "out"))
    assert summary["frames"]["flickering"] == frames["flickering"].sum() > 10
    assert summary["frames"]["dropped"] == frames["dropped"].sum()
    recording = read_session(tmp_path / "out")
    assert recording.flicker_hz == {"left": 7}
    assert recording.tick_onsets_s
