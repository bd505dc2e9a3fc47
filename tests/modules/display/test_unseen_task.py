"""A task never goes on unseen: real sessions whose window dies or hangs."""

import json
import os
import signal
import sys

import pytest

from main.processes import supervisor
from main.run import RunOptions, run_session
from main.session import open_session
from modules.recordings.session.read import read_session
from tests.support import start, ticks_on_disk, wait_for, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="it sends POSIX signals")

MODEL = """
    modules:
      UpdateEEG: {name: simulated_subject}
      prompts: {params: {prompt_s: 0.5, rest_s: 0, blocks: null}}
      window: {params: {width_px: 400, height_px: 300}}
      logger:
"""
WINDOW = """
    import os, signal
    from modules.display.display_module import Display

    class Window(Display):
        def setup(self):
            {setup}
            super().setup()

        def observe(self, batch):
            if len(batch) and batch.ticks["number"][-1] >= 25:
                {fault}
            super().observe(batch)
"""


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")

    def make(fault="pass", setup="pass"):
        setup = f"os.environ['SDL_VIDEODRIVER'] = 'dummy'; {setup}"
        write(tmp_path / "window.py", WINDOW.format(fault=fault, setup=setup))
        return write(tmp_path / "model.yaml", MODEL)

    return make


def test_a_hung_window_holds_the_task_and_a_killed_one_fails_the_session(model, tmp_path):
    note_pid = f"open({str(tmp_path / 'pid')!r}, 'w').write(str(os.getpid()))"
    out = tmp_path / "session"

    def recent_pauses():
        return open_session(out)["task"]["tick_paused"].ravel()[-10:]

    with start("run", model(setup=note_pid), "--out", out, "--json", cwd=tmp_path) as run:
        try:
            wait_for(lambda: ticks_on_disk(out) > 25)
            window = int((tmp_path / "pid").read_text())
            os.kill(window, signal.SIGSTOP)
            wait_for(lambda: recent_pauses().all())
            os.kill(window, signal.SIGCONT)
            wait_for(lambda: not recent_pauses().any())
            os.kill(window, signal.SIGKILL)
            printed, _ = run.communicate(timeout=60)
        finally:
            run.kill()
    summary = json.loads(printed)
    assert (run.returncode, summary["status"]) == (1, "failed")
    assert "window was killed" in summary["error"]
    assert summary["rejected"] and "stopped drawing" in " ".join(summary["warnings"])
    assert len(open_session(out)["task"]) == summary["ticks"]
    assert {"BAD_unseen", "BAD_rejected", "pause"} <= {e.name for e in read_session(out).events}


@pytest.mark.parametrize(
    ("fault", "inline", "cause"),
    [("os.kill(os.getpid(), signal.SIGSTOP)", False, "window hung"), ("1 / 0", True, "Zero")],
)
def test_nothing_cued_after_the_last_frame_counts(
    model, tmp_path, monkeypatch, fault, inline, cause
):
    monkeypatch.setattr(supervisor, "WINDOW_HANG_S", 1.5)
    result = run_session(model(fault), (), RunOptions(30, inline=inline, out=tmp_path / "session"))
    assert result.status == "failed" and cause in result.error
    recording, task = read_session(result.folder), open_session(result.folder)["task"]
    last_frame_s = (task["eeg_step"].ravel()[25] + 1) / recording.rate_hz
    cues = [e for e in recording.events if e.name in ("left", "right", "up", "down", "still")]
    bad = [e for e in recording.events if e.is_bad]

    def is_spoilt(cue):
        return any(b.onset_s <= cue.onset_s + 1e-6 < b.onset_s + b.duration_s for b in bad)

    assert not is_spoilt(cues[0])
    assert all(is_spoilt(c) for c in cues if c.onset_s + c.duration_s > last_frame_s + 1e-6)


def test_a_window_that_cannot_open_starts_no_task(model, tmp_path):
    result = run_session(model(setup="1 / 0"), (), RunOptions(5, out=tmp_path / "session"))
    assert (result.status, result.ticks) == ("failed", 0) and "window raised" in result.error
