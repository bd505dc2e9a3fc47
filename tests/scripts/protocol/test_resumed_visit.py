"""A visit that is taken up again, on the page, and a check that is repeated, on a terminal."""

import json
import os

import pytest
from playwright.sync_api import expect

from modules.acquisition.virtual.cyton import VirtualCyton
from modules.acquisition.virtual.feed import SimulatedFeed
from modules.channels import OPENBCI_CHANNELS
from scripts.protocol.console_desk import verdict_topic
from tests.browser import chromium, open_page
from tests.scripts.protocol.test_console_visit import running
from tests.support import start, ticks_on_disk, wait_for, write

PROTOCOL = """
    - {name: prompts, run: exp/open_loop_text_cyton, set: {blocks: 3, prompt_s: 3, rest_s: 1}}
    - {train: prompts, set: {method: csp_lda, folds: 2, shuffle_labels: true}}
    - {name: long, run: exp/open_loop_text_cyton, set: {blocks: 900}}
"""


def test_the_page_of_a_resumed_visit_has_its_reports_its_verdict_and_its_recording(tmp_path):
    write(tmp_path / "p.yaml", PROTOCOL)
    words = ["protocol", "p.yaml", "--subject", "S", "--out", "s", "--simulated", "--fast"]
    with running(*words, "--yes", "--inline", cwd=tmp_path) as first:
        wait_for(lambda: first.poll() is not None or ticks_on_disk(tmp_path / "s/run1_long") > 99)
    with running(*words, "--console", "--json", cwd=tmp_path) as run, chromium() as browser:
        url = next(line.split()[1] for line in run.stderr if line.startswith("Console: "))
        page, errors = open_page(browser, url)
        expect(page.locator("#question-title")).to_have_text("The step 'long' was stopped.")
        assert page.locator("#reports a").all_inner_texts() == ["prompts", "train"]
        expect(page.locator("#training-verdict")).to_contain_text("✕")
        assert page.locator("#steps .sign").all_inner_texts() == ["✓", "✕", "►"]
        page.get_by_role("button", name="Keep the recording").click()
        page.get_by_role("button", name="Finish").click()
        last = json.loads(run.communicate(timeout=60)[0])["steps"][-1]
    assert (last["status"], len(last["attempts"]), errors) == ("completed", 1, [])


@pytest.mark.parametrize(
    ("retrained", "beats_chance", "good"),
    [(True, True, True), (False, True, None), (False, False, False), (True, None, None)],
)
def test_only_an_adopted_decoder_that_beats_chance_gets_a_tick(retrained, beats_chance, good):
    result = {"old": None, "candidate": None, "chance": 0.25, "findings": [], "conclusion": "Said."}
    topic = verdict_topic(result | {"retrained": retrained, "beats_chance": beats_chance})
    assert (topic["good"], topic["verdict"]) == (good, "Said.")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_a_terminal_offers_to_check_again_after_a_fair_check(tmp_path):
    write(
        tmp_path / "p.yaml",
        "[{check: exp/open_loop_text_cyton, set: {impedance: false}, seconds: 3}]",
    )
    quiet, hum = (SimulatedFeed(OPENBCI_CHANNELS, 125, 0, 50, uv) for uv in (0, 2000))
    feeds = [hum]
    keyboard, terminal = os.openpty()
    with VirtualCyton(lambda rows: feeds[-1](rows)) as board:
        words = ["p.yaml", "--subject", "S", "--json", "--set", f"serial_port={board.port}"]
        with start("protocol", *words, "--headless", stdin=terminal, cwd=tmp_path) as run:
            try:
                for question, answer in (("/ stop] ", b"\n"), ("1 check again / 2 go on", b"1\n")):
                    told = ""
                    while not told.endswith(question):
                        letter = run.stderr.read(1)
                        assert letter, told
                        told += letter
                    feeds.append(quiet if "The signal is fair." in told else hum)
                    os.write(keyboard, answer)
                (check,) = json.loads(run.communicate(timeout=60)[0])["steps"]
            finally:
                run.kill()
                os.close(keyboard)
                os.close(terminal)
    assert (check["result"]["verdict"], len(check["attempts"])) == ("good", 2)
