"""Acting on a private desktop, with real windows."""

import os
import shutil
import subprocess
import sys
from contextlib import contextmanager

import pytest

from main.api import InputError
from main.planning.graph import build_graph
from main.planning.model import load_model
from tests.desktop import private_desktop
from tests.support import synaptick, wait_for, write

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="needs X11")

LAB = """
    from main.api import *
    from modules.choice.choose_module import Choose
    from modules.labels import CLASS_CUES, CLASSES

    class Obedient(Source):
        '''A decoder that always does what the wanted key asks for.'''
        needs_nobody = True
        wish = ValueIn(1, "int8", feedback=True)
        decoder_output = ValueOut(4)

        def step(self, tick):
            self.decoder_output.array[:] = [CLASS_CUES[c] == self.wish.array[0] for c in CLASSES]

    class Hurried(Choose):
        def running_s(self, tick):
            return 0.5 if super().running_s(tick) else 0

    class Scripted(Module):
        actions: list[dict] = param([], "One a tick.")
        options = ValueOut(1)
        selections = MessagesOut()
        decoded_pos = ValueOut(2)

        def prepare(self):
            self.options.declare(actions=self.actions)

        def step(self, tick):
            self.decoded_pos.array[:] = 0.5, 0.5
            self.selections.send({"actions": [self.actions[tick.number]]})
            if tick.number == len(self.actions) - 1:
                self.context.finish()
"""


@pytest.fixture(scope="module")
def desktop(tmp_path_factory):
    with private_desktop(tmp_path_factory.mktemp("desktop")) as found:
        yield found


@contextmanager
def text_window(desktop, file):
    """An xterm that runs cat. Yields a function that ends the line, and returns it."""
    if not shutil.which("xterm"):
        pytest.skip("needs xterm")

    def typed():
        desktop.xdotool("key", "Return")
        return wait_for(lambda: file.read_text(encoding="utf-8")).removesuffix("\n")

    words = ["xterm", "-geometry", "30x5+0+0", "-e", "sh", "-c", f"stty iutf8; cat > {file}"]
    with subprocess.Popen(words, env=desktop.environment | {"LC_ALL": "C.UTF-8"}) as xterm:
        try:
            wait_for(file.exists)
            window = desktop.xdotool("search", "--sync", "--onlyvisible", "--class", "xterm")
            desktop.xdotool("windowfocus", "--sync", window)
            yield typed
        finally:
            xterm.terminate()


def write_model(folder, nodes):
    write(folder / "lab.py", LAB)
    model = {"modules": {"timer": {"params": {"dt": 5000}}, "logger": {}, **nodes}}
    return write(folder / "model.yaml", repr(model))


def run(folder, environment, nodes, *words):
    write_model(folder, nodes)
    words = ("--seconds", "30", *words)
    return synaptick("run", "model.yaml", "--out", "session", *words, cwd=folder, env=environment)


def scripted(*actions, **params):
    task = {"name": "lab.py:Scripted", "params": {"actions": list(actions)}}
    return {"task": task, "act": {"params": params}}


def copying(menu, copy):
    choose = {"name": "lab.py:Hurried", "params": {"menu": menu, "copy": copy}}
    act = {"params": {"speak": False}}
    return {"decoder": {"name": "lab.py:Obedient"}, "choose": choose, "act": act}


def test_a_sentence_is_typed_into_a_text_window(desktop, tmp_path):
    nodes = copying("keyboard", "i need help") | {"display": {"params": {"width_px": 400}}}
    with text_window(desktop, tmp_path / "typed") as typed:
        finished = run(tmp_path, desktop.environment, nodes)
        assert finished.returncode == 0, finished.stderr
        assert typed() == "i need help"


def test_a_chosen_button_is_clicked(desktop, tmp_path):
    from Xlib import X  # It is installed only on Linux.
    from Xlib.display import Display

    display = Display(desktop.environment["DISPLAY"])
    root = display.screen().root
    buttons = [
        root.create_window(x, 490, 20, 20, 0, X.CopyFromParent, event_mask=X.ButtonPressMask)
        for x in (570, 590, 610)
    ]
    for button in buttons:
        button.map()
    display.sync()
    finished = run(tmp_path, desktop.environment, copying("pointer", "0.75,0.83"), "--inline")
    assert finished.returncode == 0, finished.stderr
    display.sync()
    events = [display.next_event() for _ in range(display.pending_events())]
    assert [event.window for event in events if event.type == X.ButtonPress] == [buttons[1]]
    display.close()


def test_keys_arrive_in_any_script_and_speech_holds_nothing_up(desktop, tmp_path):
    typed_file, heard = tmp_path / "typed", tmp_path / "heard"
    # This player does not return until the text has arrived, so typing cannot wait for speech.
    player = f'#!/bin/sh\nuntil [ -s {typed_file} ]; do sleep 0.05; done\nwc -c < "$1" >> {heard}\n'
    write(tmp_path / "bin" / "aplay", player).chmod(0o755)
    environment = desktop.environment | {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}"}
    actions = [{"speak": "No"}, {"speak": "A much longer sentence than that"}, {"type": "wrong"}]
    actions += [{"press": "ctrl+u"}, {"type": "Hi, Zoë + да 水!x"}, {"press": "backspace"}]
    with text_window(desktop, typed_file):
        finished = run(tmp_path, environment, scripted(*actions, {"press": "enter"}))
    assert finished.returncode == 0, finished.stderr
    assert typed_file.read_text(encoding="utf-8") == "Hi, Zoë + да 水!\n"
    short, long = map(int, heard.read_text().split())
    assert 1000 < short < long / 2


def test_lines_reach_a_serial_port_once_and_the_cursor_moves_the_pointer(desktop, tmp_path):
    device, port = os.openpty()
    nodes = scripted({"serial": "light on"}, {"serial": "tür"}, port=os.ttyname(port))
    finished = run(tmp_path, desktop.environment, nodes | {"move_pointer": {}}, "--inline")
    assert finished.returncode == 0, finished.stderr
    replayed = synaptick("replay", "session", "--trust", "--inline", cwd=tmp_path)
    assert replayed.returncode == 0, replayed.stderr
    assert os.read(device, 100).decode() == "light on\ntür\n"
    assert desktop.xdotool("getmouselocation").startswith("x:599 y:150 ")
    os.close(device)
    os.close(port)


def test_typing_is_refused_without_a_desktop(desktop, tmp_path):
    environment = {name: value for name, value in desktop.environment.items() if name != "DISPLAY"}
    finished = run(tmp_path, environment, scripted({"type": "a"}), "--inline")
    assert finished.returncode == 2
    assert "no desktop" in " ".join(finished.stderr.split())
    assert not (tmp_path / "session").exists()


@pytest.mark.parametrize(
    ("kind", "remedy"),
    [("serial", "act.port="), ("marker", "act.scope=network"), ("speak", "install espeak-ng")],
)
def test_what_cannot_work_is_refused(tmp_path, monkeypatch, kind, remedy):
    monkeypatch.setattr(shutil, "which", lambda program: None)
    with pytest.raises(InputError, match=remedy):
        build_graph(load_model(write_model(tmp_path, scripted({kind: "on"}))))
