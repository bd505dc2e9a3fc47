import json
import signal
import socket

import numpy as np
import pytest

from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from tests.support import start, synaptick, synaptick_json, ticks_on_disk, wait_for, write

MODULES = """
    import numpy as np
    from main.api import Module, Source, StreamIn, StreamOut, StreamSpec
    from modules.output.tcp.stream_module import TcpStream

    class Ramp(Source):
        eeg = StreamOut()

        def prepare(self):
            self.eeg.spec = StreamSpec(channels=tuple("abcdefgh"), rate_hz=10_000.0)
            self.count = 0

        def step(self, tick):
            rows = self.count + np.arange(90 + tick.number % 20, dtype="f4")
            self.eeg.write(np.tile(rows[:, None], 8))
            self.count += len(rows)

    class Lagging(Module):
        eeg = StreamIn()
        filtered = StreamOut(like=eeg)

        def setup(self):
            self.held = np.empty((0, 8), "f4")

        def step(self, tick):
            rows = np.concatenate([self.held, self.eeg.read_new()])
            self.filtered.write(-rows[:-7])
            self.held = rows[-7:]

    class Drowsy(TcpStream):
        def observe(self, batch):
            super().observe(batch)
            if len(batch):
                __import__("time").sleep(0.4)
"""
STREAMS = ("eeg", "task", "timing")


def model(folder, buffer_s=20, **nodes):
    write(folder / "parts.py", MODULES)
    common = {
        "timer": {"params": {"dt": 10_000, "buffer_s": buffer_s}},
        "source": {"name": "parts.py:Ramp"},
        "filter": {"name": "parts.py:Lagging"},
    }
    return write(folder / "model.yaml", json.dumps({"modules": common | nodes}))


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as server:
        return server.getsockname()[1]


@pytest.fixture
def remote(tmp_path):
    """The receiving command, with its port."""
    with start("logger_disk", "--port", 0, "--out", tmp_path / "copy", "--json") as process:
        try:
            process.port = int(process.stderr.readline().rpartition(":")[2])
            yield process
        finally:
            process.kill()


def stop(remote, number=signal.SIGINT):
    remote.send_signal(number)
    result = json.loads(remote.communicate()[0])
    assert remote.returncode == 0
    return result


def assert_same_files(first, second, names=STREAMS):
    for name in names:
        assert (first / f"{name}.bin").read_bytes() == (second / f"{name}.bin").read_bytes()


def assert_whole(folder, ticks):
    session = open_session(folder)
    assert session.status in ("completed", "stopped") and len(session["task"]) == ticks
    samples = sum(90 + number % 20 for number in range(ticks))
    assert np.array_equal(session["eeg"]["eegbuffersignal"][:, 0], np.arange(samples))


@pytest.mark.parametrize("inline", [False, True])
def test_a_receiver_in_the_session_makes_an_identical_copy(tmp_path, inline):
    params = {"params": {"port": free_port()}}
    raspy_keys = {"constructor": True, "loop": False}
    path = model(tmp_path, logger_disk=params | raspy_keys, tcp_stream=params, logger={})
    warnings, out = [], tmp_path / "s"
    options = RunOptions(3, fast=True, inline=inline, out=out, on_warning=warnings.append)
    assert run_session(path, options=options).status == "completed"
    assert warnings == []
    assert_whole(out, 300)
    assert_same_files(out, out / "received")


def test_raspys_connections_without_a_local_logger(tmp_path):
    places = {name: {"IP": "127.0.0.1", "PORT": free_port()} for name in ("task", "eeg")}
    params = {"params": {"connections": {"local": places}}}
    path = model(tmp_path, tcp_stream=params, logger_disk=params)
    run_session(path, options=RunOptions(1, fast=True, inline=True, out=tmp_path / "s"))
    assert open_session(tmp_path / "s").streams.keys() == {"task", "eeg"}
    assert_whole(tmp_path / "s", 100)


@pytest.mark.parametrize(
    ("places", "message"),
    [({"egg": {"PORT": 7701}}, "Did you mean 'eeg'"), ({"eeg": {"PORT": "x"}}, "a PORT from")],
)
def test_wrong_connections_are_refused(tmp_path, places, message):
    path = model(tmp_path, tcp_stream={"params": {"connections": {"local": places}}})
    with pytest.raises(InputError, match=message):
        run_session(path, options=RunOptions(1, inline=True, save=False))


def test_the_command_saves_raspys_own_session(remote, shared_data, tmp_path):
    original = shared_data / "raspy" / "session"
    remote.stderr.close()  # As when its terminal has gone.
    for name in ("task", "eeg"):
        data = (original / f"{name}.bin").read_bytes()
        length = len(data) - len(data.split(b"\n", 3)[3])
        with socket.create_connection(("127.0.0.1", remote.port)) as link:
            for piece in (bytes([length % 256]), bytes([length // 256]), data):
                link.sendall(piece)
    result = stop(remote, getattr(signal, "SIGHUP", signal.SIGINT))
    assert_same_files(original, tmp_path / "copy", ("task", "eeg"))
    assert result["warnings"] == [] and len(result["files"]) == 2
    again = synaptick("logger_disk", "--port", 0, "--out", tmp_path / "copy")
    assert again.returncode == 2 and "not empty" in again.stderr


@pytest.mark.skipif(not hasattr(signal, "SIGSTOP"), reason="needs SIGSTOP")
def test_a_stalled_receiver_costs_a_fast_session_nothing(remote, tmp_path):
    remote.send_signal(signal.SIGSTOP)
    path = model(tmp_path, logger={}, tcp_stream={"params": {"port": remote.port, "backlog_mb": 1}})
    out = tmp_path / "s"
    assert synaptick_json("run", path, "--fast", "--seconds", 15, "--out", out)["ticks"] == 1500
    assert_whole(out, 1500)
    assert "records were not sent" in (out / "logfile.log").read_text()


def test_a_receiver_that_is_killed_costs_the_session_nothing(remote, tmp_path):
    path = model(tmp_path, logger={}, tcp_stream={"params": {"port": remote.port}})
    out = tmp_path / "s"
    with start("run", path, "--out", out, "--json") as session:
        try:
            wait_for(lambda: ticks_on_disk(tmp_path / "copy"))
            remote.kill()
            wait_for(lambda: "was lost" in (out / "logfile.log").read_text())
            ticks = ticks_on_disk(out)
            wait_for(lambda: ticks_on_disk(out) > ticks + 20)
        finally:
            session.send_signal(signal.SIGINT)
        result, errors = session.communicate()
    assert_whole(out, json.loads(result)["ticks"])
    assert "records were not sent" in errors
    assert (out / "eeg.bin").read_bytes().startswith((tmp_path / "copy/eeg.bin").read_bytes())


def test_a_sender_that_misses_ticks_sends_only_true_records(remote, tmp_path):
    sender = {"name": "parts.py:Drowsy", "params": {"port": remote.port}}
    out = tmp_path / "s"
    path = model(tmp_path, buffer_s=0.5, logger={}, tcp_stream=sender)
    run_session(path, options=RunOptions(10, fast=True, out=out))
    assert "skipped ticks" in (out / "logfile.log").read_text()
    local, files = open_session(out), stop(remote)["files"]
    [sent] = local.facts("sent")
    for name in STREAMS:
        account = sent[f"{name} to 127.0.0.1:{remote.port}"]
        expected = np.ones(len(local[name]), bool)
        for first, last in account["unsent"]:
            expected[first : last + 1] = False
        parts = [open_session(file["path"])[name] for file in files if file["stream"] == name]
        assert expected.any() and not expected.all()
        assert b"".join(part.tobytes() for part in parts) == local[name][expected].tobytes()
