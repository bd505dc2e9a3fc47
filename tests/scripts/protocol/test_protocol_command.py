"""The short form of the shipped protocols, through real processes."""

import base64
import json
import os
import re
import signal
from itertools import pairwise
from pathlib import Path

import pytest

from main.session import open_session
from tests.support import start, synaptick, synaptick_json, ticks_on_disk, wait_for

SUBJECT = "<i>../007"
SHORT = ["blocks=3", "folds=3", "prompt_s=8", "method=csp_lda", "duration_s=5"]


def words(name, folder, *settings):
    sets = [word for setting in settings for word in ("--set", setting)]
    return ["protocol", name, "--subject", SUBJECT, "--out", folder, "--simulated", "--fast", *sets]


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.usefixtures("without_baselines")
def test_a_first_day_is_killed_and_resumed_and_a_later_day_follows(tmp_path):
    folder = tmp_path / "first"
    first_day = [*words("first_day", folder, *SHORT), "--yes"]
    killed = start(*first_day, "--set", "large_targets.duration_s=9999", cwd=tmp_path)
    try:
        wait_for(lambda: killed.poll() is not None or ticks_on_disk(folder / "run1_large_targets"))
        assert killed.poll() is None, killed.stderr.read()
    finally:
        os.killpg(killed.pid, signal.SIGKILL)
        killed.communicate()
    before = {p: data for p, data in contents(folder).items() if p.parent != folder}

    # The visit would otherwise keep the length that was meant for the kill.
    shorter = "--set", "large_targets.duration_s=5", "--accept_changes"
    first = synaptick_json(*first_day, *shorter, cwd=tmp_path)
    assert [step["status"] for step in first["steps"]] == ["completed"] * 6
    assert [len(step["attempts"]) for step in first["steps"]] == [1, 1, 1, 2, 1, 1]
    assert before.items() <= contents(folder).items()
    assert first["steps"][2]["result"]["accuracy"] > 0.5
    assert first["steps"][5]["result"]["assisted"]
    assert not (folder / "run1_large_targets.2/used/initial_state.npz").exists()

    folder = folder.rename(tmp_path / "moved")
    later_day = [*words("protocols/later_day", folder, "duration_s=5"), "--json"]
    unanswered = synaptick(*later_day, cwd=tmp_path, input="skip\n")
    assert unanswered.returncode == 2
    assert "--yes" in unanswered.stderr
    later = json.loads(synaptick(*later_day, cwd=tmp_path, input="skip\n\nskip\nskip\n").stdout)
    assert (later["status"], later["decoder"]) == ("completed", str(folder / "run1_train"))

    names = ["run1_large_targets.2", "run1_small_targets", "run1_copilot", "run2_large_targets"]
    for earlier, following in pairwise(names):
        used = folder / following / "used"
        state, weights = folder / earlier / "final_kf.npz", folder / "run1_train/weights.npz"
        assert (used / "initial_state.npz").read_bytes() == state.read_bytes()
        assert (used / "decoder/weights.npz").read_bytes() == weights.read_bytes()
    sessions = [open_session(folder / name) for name in names]
    assert {session.manifest["subject"] for session in sessions} == {SUBJECT}
    assert len({session.manifest["seed"] for session in sessions}) == len(names)

    page = Path(later["report"]).read_text(encoding="utf-8")
    learning_curve = base64.b64decode(re.search(r'base64,([^"]+)', page)[1]).decode()
    assert "large_targets (stand-in)" in learning_curve
    assert "&lt;i&gt;../007" in page
    assert SUBJECT not in page
    assert "stand-in, not a person" in page
    assert all(name in page for name in names)
