"""What a lab does on Windows. Sessions are read, and the virtual board is served, from Linux."""

import fcntl
import json
import os
import re
import signal
import socket
import subprocess
import termios
import threading
import time
from contextlib import contextmanager, suppress

import numpy as np
import pytest
from PIL import ImageGrab

from main.session import open_session
from tests.console_client import Client
from tests.support import start, ticks_on_disk, wait_for, write

START_S = 300
"""A first start compiles kernels."""


@contextmanager
def in_a_console(windows, *words):
    """The command, and the descriptor of its console's keyboard."""
    keyboard, console = os.openpty()
    termios.tcsetwinsize(console, (40, 120))

    def read_screen():
        with suppress(OSError):
            while shown := os.read(keyboard, 4096):
                print(shown.decode(errors="replace"), end="")

    process = windows.start(
        *words,
        **dict.fromkeys(("stdin", "stdout", "stderr"), console),
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    )
    os.close(console)
    threading.Thread(target=read_screen, daemon=True).start()
    try:
        yield process, keyboard
    finally:
        process.kill()
        process.wait()
        os.close(keyboard)


@pytest.fixture
def port(windows):
    """A virtual Cyton, as COM12."""
    link = windows.prefix / "dosdevices/com12"
    with start("board", stdin=subprocess.DEVNULL) as board:
        try:
            link.unlink(missing_ok=True)
            link.symlink_to(board.stdout.readline().strip())
            windows.environment["WINE_PORTS"] = "COM12"
            yield "COM12"
        finally:
            board.terminate()
            link.unlink(missing_ok=True)


def test_the_demo_runs_and_replays(windows):
    summary = json.loads(windows.synaptick("demo", "--seconds", 3, "--out", "s", "--json")[0])
    assert summary["status"] == "completed"
    assert open_session(windows.folder / "s").manifest["versions"]["system"].startswith("win32")
    assert (windows.folder / "s/report.html").is_file()
    assert json.loads(windows.synaptick("replay", "s", "--inline", "--json")[0])["identical"]


@pytest.mark.parametrize("moment", ["starting", "running"])
def test_ctrl_c_stops_a_session(windows, moment):
    """Wine forks to start a process, and a terminal's Ctrl-C deadlocks the copy that it has made.

    Windows makes no such copy. So the key is pressed between two starts, with two nodes just born.
    """
    out, held = windows.folder / "s", windows.folder / "held"
    if moment == "starting":
        windows.environment["HOLD_THIRD_NODE"] = held.name
    with in_a_console(windows, "run", "sim/open_loop", "--headless", "--out", "s") as console:
        process, keyboard = console
        if moment == "starting":
            wait_for(held.exists, START_S)
        else:
            wait_for(lambda: ticks_on_disk(out), START_S)
        os.write(keyboard, b"\x03")
        time.sleep(0.5)  # The terminal sends its signal a moment later.
        held.unlink(missing_ok=True)
        assert process.wait(120) == 0
    manifest = open_session(out).manifest
    assert (manifest["status"], manifest["warnings"]) == ("stopped", [])
    wait_for(lambda: not windows.processes(), 15)


@pytest.mark.parametrize("moment", ["before its work", "with its work"])
def test_a_node_that_dies_as_it_starts_fails_the_session(windows, moment):
    windows.environment["NODES_DIE"] = moment
    words = ["run", "sim/open_loop", "--headless", "--out", "s", "--json"]
    summary = json.loads(windows.synaptick(*words, status=1)[0])
    assert summary["status"] == "failed"
    assert re.search("exited unexpectedly with status 7|did not start", summary["error"])
    wait_for(lambda: not windows.processes(), 15)


def test_a_killed_session_is_kept_and_leaves_no_process(windows):
    out = windows.folder / "s"
    with windows.start("run", "sim/open_loop", "--headless", "--out", "s") as parent:
        try:
            ticks = wait_for(lambda: ticks_on_disk(out), START_S)
            assert len(windows.processes()) > 2
        finally:
            parent.kill()
        wait_for(lambda: not windows.processes(), 15)
    assert open_session(out).manifest["status"] == "interrupted"
    assert ticks_on_disk(out) >= ticks


def test_the_display_opens_a_window(windows):
    def window_is_open():
        search = ["xdotool", "search", "--onlyvisible", "--name", "Synaptick"]
        return subprocess.run(search, env=windows.environment).returncode == 0

    session = windows.start("run", "sim/open_loop", "--out", "s", "--json")
    wait_for(lambda: window_is_open() or session.poll() is not None, START_S)
    shown = session.poll() is None
    ticks = ticks_on_disk(windows.folder / "s")
    wait_for(lambda: not shown or ticks_on_disk(windows.folder / "s") > ticks + 100)
    screen = ImageGrab.grab(xdisplay=windows.environment["DISPLAY"])
    screen.save(windows.folder / "display.png")
    session.send_signal(signal.SIGINT)  # Wine makes a Ctrl-C of it.
    output, errors = session.communicate(timeout=120)
    assert shown, errors
    inside = np.asarray(screen.convert("L"))[200:-200, 100:-100]  # Clear of the window's frame.
    assert 0 < np.median(inside) < 50 and inside.max() > 200, "no light text on a dark ground"
    assert json.loads(output)["status"] == "stopped"
    assert open_session(windows.folder / "s").manifest["warnings"] == []


def test_check_prints_ohms_into_a_pipe(windows, port):
    output, _ = windows.synaptick(
        "check", "--serial_port", port, "--impedance_of", "C3", "--seconds", 2
    )
    assert "kΩ" in output


def test_a_port_in_use_is_refused_until_its_holder_is_killed(windows, port):
    out = windows.folder / "s"
    words = ["exp/open_loop_text_cyton", "--headless", "--set", f"serial_port={port}"]
    check = ["check", "--serial_port", port.lower(), "--impedance_of", "C3", "--seconds", 2]
    with windows.start("run", *words, "--out", "s") as session:
        try:
            wait_for(lambda: ticks_on_disk(out) or session.poll() is not None, START_S)
            assert "is in use by a session" in windows.synaptick(*check, status=2)[1]
            rows = len(open_session(out)["eeg"])
            wait_for(lambda: len(open_session(out)["eeg"]) > rows + 250)
        finally:
            session.kill()
        wait_for(lambda: not windows.processes(), 15)
    assert set(np.diff(open_session(out)["eeg"]["sample_index"])) == {1}
    windows.synaptick(*check)


def test_a_short_protocol_records_from_the_virtual_board(windows, port):
    steps = """
        steps:
          - check:
            set: {impedance: false}
          - name: prompts
            run: exp/open_loop_text_cyton
            set: {blocks: 1, prompt_s: 1}
    """
    write(windows.folder / "short.yaml", steps)
    words = ["--subject", "Ω1", "--out", "s", "--yes", "--headless", "--set", f"serial_port={port}"]
    windows.synaptick("protocol", "short.yaml", *words)
    session = open_session(windows.folder / "s/run1_prompts")
    assert (session.manifest["status"], session.manifest["subject"]) == ("completed", "Ω1")
    assert len(session["eeg"]) > 3 * 125


def test_the_console_and_set_steer_a_session_that_replays(windows):
    session = windows.start("run", "demo/closed_loop", "--console", "--out", "s", "--json")
    url = next(line.split()[1] for line in session.stderr if line.startswith("Console: "))
    with Client(url) as client:
        wait_for(lambda: ticks_on_disk(windows.folder / "s"), START_S)
        assert client.get("/static/main.js")[1]["Content-Type"].startswith("text/javascript")
        windows.synaptick("set", "kf_clda.gain=0.25", "--session", "s")
        page = client.page()
        assert "ok" in page.ask("start")
        page.until("traces")
        assert "ok" in page.ask("mark", kind="note", text="Ω")
        assert "ok" in page.ask("stop")
    assert json.loads(session.communicate(timeout=120)[0])["status"] == "stopped"
    change, note = open_session(windows.folder / "s").messages("operator_commands")
    assert (change[1]["set"], note[1]["text"]) == ({"kf_clda": {"gain": 0.25}}, "Ω")
    assert json.loads(windows.synaptick("replay", "s", "--inline", "--json")[0])["identical"]
    wait_for(lambda: not windows.processes(), 15)


def test_the_sessions_of_a_visit_draw_in_its_window_without_a_warning(windows):
    steps = """
        steps:
          - {name: first, run: exp/open_loop_text_cyton, seconds: 1}
          - {name: second, run: exp/open_loop_text_cyton, seconds: 1}
    """
    write(windows.folder / "two.yaml", steps)
    words = ["--subject", "S", "--out", "s", "--yes", "--simulated"]
    assert "Warning" not in windows.synaptick("protocol", "two.yaml", *words)[1]
    assert open_session(windows.folder / "s/run1_second").status == "completed"
    wait_for(lambda: not windows.processes(), 15)


def test_a_file_that_is_open_is_replaced(windows):
    script = """
        from pathlib import Path
        from main.support.atomic import replacing
        with Path("held").open(), replacing(Path("held")) as file:
            file.write(b"new")
    """
    held = write(windows.folder / "held", "old and longer")
    windows.python(write(windows.folder / "replace.py", script).name)
    assert held.read_text() == "new"
    assert not list(windows.folder.glob(".*"))


def test_a_socket_error_is_named(windows):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        _, errors = windows.synaptick("logger_disk", "--port", taken.getsockname()[1], status=2)
    assert "Cannot listen" in errors
    assert "Unknown error" not in errors
