"""The closed-loop demo with a copilot, in real processes, changed and marked at random moments."""

import random
import threading
import time
from contextlib import contextmanager

import numpy as np

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from modules.labels import ChannelFault
from modules.recordings.reader import read_recording
from tests.support import wait_for

VALUES = {
    "kf_clda.gain": [0.3, 1.2, None],
    "kf_clda.adapt": [False, True, True],
    "kf_clda.rest_threshold": [None, 0.4, 0.9],
    "copilot.strength": [0, 0.5, 1],
    "copilot.sureness": [0.2, 0.5, 0.9],
    "signal_check.mute": ["T7", "t3,O1", []],
}
ACTS = [(name, value) for name, values in VALUES.items() for value in values] * 2
ACTS += [("mark", kind) for kind in ("note", "reject", "restore") * 3 + ("skip",) * 5]


def steer_demo(folder, settings, acts=ACTS, longest_gap_s=0.02):
    """Run until all `acts` are done, in random order. Returns the tick of each, with the act."""
    done = []

    @contextmanager
    def on_start(live):
        def operate():
            chance = random.Random(0)
            try:
                wait_for(lambda: live.state != "starting")
                for name, value in chance.sample(acts, len(acts)):
                    time.sleep(chance.uniform(0, longest_gap_s))
                    said = live.mark(value, "a") if name == "mark" else live.change({name: value})
                    done.append((said["tick"], name, value))
                time.sleep(0.2)
            finally:
                live.stop()

        (thread := threading.Thread(target=operate)).start()
        yield
        thread.join()

    result = run_session("demo/closed_loop", settings, RunOptions(out=folder, on_start=on_start))
    assert result.status == "stopped", result.error
    return done


def test_fifty_changes_and_marks_replay_identically(tmp_path):
    quick = ["kf_clda.adapt_after_s=0", "kf_clda.reaction_s=0"]
    done = steer_demo(tmp_path / "first", ["copilot=bayes", "adapt=false", *quick], ACTS, 0.1)
    assert len(done) == 50
    session = open_session(tmp_path / "first")
    task = session["task"]
    assert task["kf_adapted"].any() and task["copilot_step"].any()
    for tick, name, value in done:
        if name == "signal_check.mute":
            muted = np.flatnonzero(task["channel_faults"][tick] & ChannelFault.MUTED).tolist()
            assert muted == {"T7": [12], "t3,O1": [6, 12], "[]": []}[str(value)]
        elif (name, value) == ("copilot.strength", 0):
            assert not task["copilot_step"][tick].any()
        elif value == "skip":
            assert task["trial_ended"][tick] and np.diff(task["trial_index"].ravel())[tick] == 1
    recording = read_recording(session.folder)
    assert np.isfinite(recording.samples).all() and recording.samples[:, 12].std() > 1
    assert any("muted O1 for" in warning for warning in recording.warnings)
    options = RunOptions(out=tmp_path / "again", inline=True)
    assert replay_session(session.folder, options=options).identical
