"""Changing and marking a session while it runs."""

import json
import os
import random
import socket
import stat
import threading
import time
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from main.live.remote import RemoteSession, listening
from main.loop.commands import obeyer
from main.messages import decode, encode
from main.planning.graph import build_graph
from main.planning.model import load_model
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError, SynaptickError
from tests.support import start, synaptick, ticks_on_disk, wait_for, write

LAB = """
    from pathlib import Path
    from main.api import InputError, Module, ValueIn, ValueOut, param

    class Ramp(Module):
        slope: float = param(1.0, "Per tick.", live=True, ge=0, le=100)
        limit: float | None = param(None, "The most slope.", live=True)
        band: tuple[int, int] = param((1, 2), "Two numbers.", live=True)
        place: Path | None = param(None, "Not for JSON.", live=True)
        start: float = param(0.0, "The first value.")
        ramp = ValueOut(1, "float64")
        seen = ValueOut(3, "int32")

        def check(self):
            if self.limit is not None and self.slope > self.limit:
                raise InputError("the slope is over the limit.")

        def changed(self, name):
            self.seen.numbers[0] += 1
            self.seen.numbers[1] = type(self.band) is tuple

        def marked(self, mark):
            self.seen.numbers[2] += 1

        def step(self, tick):
            self.ramp.numbers[0] += 0 if tick.paused else self.slope

    class Follower(Module):
        scale: float = param(1.0, "A factor.", live=True)
        ramp = ValueIn(1)
        scaled = ValueOut(1, "float64")

        def step(self, tick):
            self.scaled.numbers[0] = self.scale
"""
MODEL = """
    vars: {slope: 1, start: 0}
    modules:
      timer: {params: {dt: 5000, timer_type: sleep}}
      a: {name: "lab.py:Ramp", params: {slope: "${slope}", start: "${start}"}}
      b: {name: "lab.py:Follower"}
      logger:
"""


@pytest.fixture
def model(tmp_path):
    write(tmp_path / "lab.py", LAB)
    return write(tmp_path / "model.yaml", MODEL)


def steered(model, operator, **options):
    """Run until `operator(live)` returns. Gives the session and what it returned."""
    outcome = []

    @contextmanager
    def on_start(live):
        def operate():
            try:
                wait_for(lambda: live.state != "starting")
                outcome.append(operator(live))
            except BaseException as error:
                outcome.append(error)
            if not options.get("seconds"):
                live.stop()

        (thread := threading.Thread(target=operate)).start()
        yield
        thread.join()

    out = model.parent / "session"
    result = run_session(model, (), RunOptions(out=out, on_start=on_start, **options))
    if isinstance(outcome[0], BaseException):
        raise outcome[0]
    assert result.status != "failed", result.error
    return open_session(out), outcome[0]


@pytest.mark.parametrize("inline", [False, True])
def test_changes_take_effect_at_one_tick_in_every_node_and_replay(model, inline):
    def operator(live):
        chance, made = random.Random(1), []
        for _ in range(50):
            time.sleep(chance.uniform(0, 0.01))
            value = chance.randrange(100)
            made.append((live.change({"a.slope": value, "b.scale": str(value)})["tick"], value))
        return made

    session, made = steered(model, operator, inline=inline)
    expected = np.ones(len(session["task"]))
    for tick, value in made:
        expected[tick:] = value
    np.testing.assert_array_equal(session.column("task", "scaled"), expected)
    np.testing.assert_array_equal(session.column("task", "ramp"), expected.cumsum())
    assert [tick for tick, _ in session.messages("operator_commands")] == [t for t, _ in made]
    options = RunOptions(out=model.parent / "again", inline=not inline)
    assert replay_session(session.folder, options=options).identical


def test_a_change_is_checked_like_any_other_and_a_refused_one_changes_nothing(model):
    refused = {
        "less than or equal to 100": {"a.slope": 101},
        "finite": {"b.scale": "nan"},
        "valid number": {"b.scale": 2, "a.slope": "steep"},
        "needs a value": {"a.slope": None},
        "over the limit": {"a.slope": 9},
        "a.start cannot change": {"start": 1},
        "timer.dt cannot change": {"timer.dt": 1000},
        "Did you mean 'a.slope'": {"a.slop": 1},
        "cannot be recorded": {"a.place": "."},
    }

    def operator(live):
        live.change({"a.limit": 5, "a.band": "3,4"})
        for reason, changes in refused.items():
            with pytest.raises(InputError, match=reason):
                live.change(changes)
        for mark in (("note", " "), ("note", "x" * 1001), ("shout",), ("skip", "", -1)):
            with pytest.raises(InputError):
                live.mark(*mark)
        live.change({"a.limit": "null", "slope": 9})
        live.mark("note", "<b>\n\ud83d é")
        return live, {item["name"]: item["value"] for item in live.parameters()}

    session, (live, values) = steered(model, operator, inline=True)
    assert values == {
        "a.slope": 9,
        "a.limit": None,
        "a.band": (3, 4),
        "a.place": None,
        "b.scale": 1,
    }
    assert session["task"]["seen"][-1].tolist() == [4, 1, 1]
    assert session.messages("operator_commands")[-1][1]["text"] == "<b>\n? é"
    with pytest.raises(SynaptickError, match="ending"):
        live.change({"slope": 1})


@pytest.mark.parametrize("fast", [False, True])
def test_the_wait_for_the_start_does_not_count_in_seconds(model, fast):
    def operator(live):
        for _ in range(30):
            live.mark("note", "Still waiting.")
        assert live.state == "waiting"
        live.pause(False)

    session, _ = steered(model, operator, inline=True, fast=fast, seconds=0.1, wait_for_start=True)
    task = session["task"]
    assert session.status == "completed"
    assert task["tick_paused"][:30].all()
    assert task["tick_slot"][-1] - task["tick_slot"][task["tick_paused"] == 1][-1] >= 19


def test_a_pause_does_not_count_in_seconds(model):
    def operator(live):
        live.pause(False)
        live.mark("note", "Begun.")
        live.pause(True)
        for _ in range(220):
            live.mark("note", "Paused.")
        live.pause(False)
        wait_for(lambda: live.state == "ending")

    session, _ = steered(model, operator, inline=True, seconds=1, wait_for_start=True)
    task = session["task"]
    slots_taken = np.diff(task["tick_slot"].ravel(), append=task["tick_slot"][-1] + 1)
    assert session.status == "completed"
    assert slots_taken[task["tick_paused"].ravel() == 0].sum() == 200


def test_set_and_mark_reach_the_session_that_is_named(model, tmp_path, tmp_path_factory):
    keys = tmp_path_factory.mktemp("k")
    environment = {"env": os.environ | {"TMPDIR": str(keys)}, "cwd": tmp_path}
    sessions = [start("run", model, "--out", name, **environment) for name in "12"]
    try:
        wait_for(lambda: all(ticks_on_disk(tmp_path / name) for name in "12"))
        assert {stat.S_IMODE(key.stat().st_mode) for key in keys.glob("*.json")} == {0o600}
        unnamed = synaptick("set", "a.slope=2", **environment)
        assert unnamed.returncode == 2 and "--session" in unnamed.stderr
        named = synaptick("set", "a.slope=3", "--session", "2", "--json", **environment)
        tick = json.loads(named.stdout)["tick"]
        sessions[0].kill()
        sessions[0].wait()
        assert "a.slope=3.0" in synaptick("set", **environment).stdout
        assert synaptick("set", "a.slope=-1", **environment).returncode == 2
        assert "no trial" in synaptick("mark", "--reject", **environment).stderr
        assert synaptick("mark", "Sneeze", **environment).returncode == 0
    finally:
        for session in sessions:
            session.terminate()
            session.communicate()
    assert not list(keys.glob("*.json"))
    assert "No session of yours" in synaptick("set", **environment).stderr
    session = open_session(tmp_path / "2")
    assert np.diff(session.column("task", "ramp"))[tick - 2 : tick].tolist() == [1, 3]
    mark = session.messages("operator_commands")[1][1]
    assert (mark["mark"], mark["text"], mark["trial"]) == ("note", "Sneeze", None)
    assert open_session(tmp_path / "1").messages("operator_commands") == []


def test_nothing_without_the_secret_is_obeyed(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    obeyed = []
    with listening(lambda request: obeyed.append(request) or {"done": True}):
        key = json.loads(next(tmp_path.glob("*.json")).read_text())
        body = json.dumps({"do": "stop", "secret": key["secret"]}).encode()
        for sent in (b"POST / HTTP/1.1\r\n\r\n" + body + b"\n", b"[" * 30_000 + b"\n", b"\xff\n"):
            with socket.create_connection(("127.0.0.1", key["port"])) as link:
                link.sendall(sent)
                assert b"secret" in link.recv(1000)
        with pytest.raises(InputError, match="secret"):
            RemoteSession(key["port"], "guess").ask({"do": "stop"})
        assert not obeyed
        assert RemoteSession(key["port"], key["secret"]).ask({"do": "stop"}) == {"done": True}


@given(
    st.lists(st.dictionaries(st.text(), st.text() | st.integers(), max_size=3)), st.integers(1, 9)
)
def test_messages_come_back_whole_or_not_at_all(messages, cut):
    rows = np.concatenate([encode(message) for message in [*messages, {"last": "is cut"}]])
    assert [message for _, message in decode(rows[:-cut])] == messages


HIDES_A_HOOK = """
    from main.api import Module, ValueOut, param

    class Port(Module):
        marked = ValueOut(1)

    class Attribute(Module):
        slope: float = param(1.0, "Per tick.", live=True)

        def setup(self):
            self.marked, self.changed = 0, False
"""


def test_a_port_that_hides_a_hook_is_refused_before_the_session(tmp_path):
    write(tmp_path / "lab.py", HIDES_A_HOOK)
    model = write(tmp_path / "m.yaml", 'modules: {own: {name: "lab.py:Port"}, logger: }')
    with pytest.raises(InputError, match=r"own: 'marked' is the name of a hook.*Rename"):
        run_session(model, [], RunOptions(0.1, fast=True, inline=True, out=tmp_path / "out"))


def test_data_with_a_hooks_name_does_not_end_the_session(tmp_path):
    write(tmp_path / "lab.py", HIDES_A_HOOK)
    model = write(tmp_path / "m.yaml", 'modules: {own: {name: "lab.py:Attribute"}, logger: }')
    module = next(n.module for n in build_graph(load_model(model)).nodes if n.name == "own")
    module.setup()
    obeyer(module)(encode({"mark": "note", "set": {"own": {"slope": 2.0}}}))
    assert module.slope == 2
