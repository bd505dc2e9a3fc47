"""What `synaptick replay` prints of a session's own text."""

import json
import subprocess

import synaptick
from tests.support import SYNAPTICK, write


def test_a_release_cannot_steer_the_terminal(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "source.py", "a[0] += 1")
    write(tmp_path / "clock.py", "import time\nb[0] = time.perf_counter_ns()")
    signals = {name: {"shape": 1, "dtype": "int64"} for name in "ab"}
    nodes = {"source": {"out": ["a"]}, "clock": {"in": ["a"], "out": ["b"]}, "logger": None}
    model = {"signals": signals, "modules": nodes}
    file = synaptick.run(model, seconds=0.2, fast=True, inline=True).folder / "session.json"
    file.write_text(json.dumps(json.loads(file.read_text()) | {"release": "0.1\x1b[2J"}))
    words = [SYNAPTICK, "replay", file.parent, "--inline"]
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 1 and r"Synaptick 0.1\x1b[2J recorded it" in done.stderr
    assert "\x1b[2J" not in done.stdout + done.stderr
