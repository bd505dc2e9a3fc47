import fcntl
import os
import signal
import subprocess
import termios

from main.session import open_session
from tests.support import SYNAPTICK, synaptick, ticks_on_disk, wait_for, write


def test_a_closed_terminal_stops_a_session_with_status_0(tmp_path):
    model, out = write(tmp_path / "m.yaml", "modules: {logger: }"), tmp_path / "s"
    window, terminal = os.openpty()
    with subprocess.Popen(
        [SYNAPTICK, "run", model, "--out", out],
        **dict.fromkeys(("stdin", "stdout", "stderr"), terminal),
        start_new_session=True,
        preexec_fn=lambda: fcntl.ioctl(0, termios.TIOCSCTTY, 0),
    ) as session:
        os.close(terminal)
        try:
            wait_for(lambda: ticks_on_disk(out))
        finally:
            os.close(window)
        # A shell passes the hang-up on, so another may come at any moment.
        wait_for(lambda: session.send_signal(signal.SIGHUP) or session.poll() is not None)
    assert (session.returncode, open_session(out).manifest["status"]) == (0, "stopped")


def test_a_character_that_the_output_lacks_is_escaped(tmp_path):
    model = write(tmp_path / "kΩ.yaml", "modules: {logger: }")
    finished = synaptick("validate", model, env=os.environ | {"PYTHONIOENCODING": "cp1252"})
    assert finished.returncode == 0, finished.stderr
    assert "k\\u03a9" in finished.stdout
