import socket
from contextlib import ExitStack, closing
from itertools import pairwise

import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from main.support.errors import InputError, SynaptickError
from modules.output.tcp import receiver as tcp_receiver
from modules.output.tcp.receiver import Destination, IncomingStream, Receiver, listen
from modules.output.tcp.wire import Address
from tests.support import wait_for

HEADER = b"eeg\na,b\n<i2,|u1$(2, 1),()\n"
BODY = bytes(range(50))


def framed(header, body=b""):
    return bytes([len(header) % 256, len(header) // 256]) + header + body


@pytest.fixture
def warnings():
    return []


@pytest.fixture
def receiver(tmp_path, warnings):
    with closing(Receiver(listen([Address(port=0)]), tmp_path / "out", warnings.append)) as made:
        yield made


def connect(receiver):
    return socket.create_connection((receiver.addresses[0].host, receiver.addresses[0].port))


def deliver(receiver, data):
    with connect(receiver) as link:
        receiver.poll(30)
        link.sendall(data)
    receiver.drain(30)


def saved(folder):
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*.bin")}


@given(st.lists(st.integers(0, 80)))
@example(list(range(80)))
def test_any_split_gives_the_same_file(tmp_path_factory, cuts):
    folder, data = tmp_path_factory.mktemp("split"), framed(HEADER, BODY)
    stream = IncomingStream(Destination(folder), "here", pytest.fail)
    for start, stop in pairwise([0, *sorted(cuts), len(data)]):
        stream.feed(data[start:stop])
    stream.close()
    assert saved(folder) == {"eeg.bin": HEADER + BODY}
    assert stream.received.records == 10


def test_a_cut_last_record_is_left_out(receiver, tmp_path, warnings):
    deliver(receiver, framed(HEADER, BODY[:13]))
    assert saved(tmp_path) == {"out/eeg.bin": HEADER + BODY[:10]}
    assert (receiver.files[0].records, receiver.files[0].cut_bytes) == (2, 3)
    assert "was cut" in warnings[0]


@pytest.mark.parametrize(
    ("header", "reason"),
    [
        *(
            (name + b"\na\n<f4\n", "not a plain file name")
            for name in (b"../up", b"a/b", b"a\\b", b"C:x", b"", b"..", b"NUL", b"x" * 300)
        ),
        (b"eeg\na\n|O\n", "objects never are"),
        (b"eeg\na,b\n<f4\n", "do not match"),
        (b"eeg\na\n<f8$(999999999,)\n", "limit"),
        (b"eeg\na\n<f4", "three header lines"),
        (b"", "three header lines"),
        (b"\xff\na\n<f4\n", "UTF-8"),
    ],
)
def test_a_bad_header_leaves_no_file(receiver, tmp_path, warnings, header, reason):
    deliver(receiver, framed(header, BODY))
    deliver(receiver, framed(HEADER, BODY))
    assert saved(tmp_path) == {"out/eeg.bin": HEADER + BODY}
    assert reason in warnings[0]


def test_later_sessions_get_their_own_folders(receiver, tmp_path, monkeypatch):
    task, gaze = (HEADER.replace(b"eeg", name) for name in (b"task", b"gaze"))
    for header, body in [(HEADER, BODY), (task, BODY), (task, BODY[5:]), (HEADER, BODY[5:])]:
        deliver(receiver, framed(header, body))
    monkeypatch.setattr("modules.output.tcp.receiver.NEW_SESSION_AFTER_S", -1)
    deliver(receiver, framed(gaze))
    assert saved(tmp_path / "out") == {
        "eeg.bin": HEADER + BODY,
        "task.bin": task + BODY,
        "part_2/eeg.bin": HEADER + BODY[5:],
        "part_2/task.bin": task + BODY[5:],
        "part_3/gaze.bin": gaze,
    }


def test_surplus_and_silent_connections_are_refused(receiver, warnings, monkeypatch):
    monkeypatch.setattr(tcp_receiver, "MAX_CONNECTIONS", 1)
    monkeypatch.setattr(tcp_receiver, "HEADER_TIMEOUT_S", 0.5)
    with ExitStack() as stack:
        links = [stack.enter_context(connect(receiver)) for _ in range(2)]
        wait_for(lambda: receiver.poll(0) is not None and len(warnings) == 2)
        assert [link.recv(1) for link in links] == [b"", b""]
    assert "the limit" in warnings[0] and "no header" in warnings[1]


def test_a_folder_that_cannot_be_written_is_a_failure(receiver, tmp_path):
    (tmp_path / "out").touch()
    with pytest.raises(SynaptickError, match="Cannot save streams"):
        deliver(receiver, framed(HEADER, BODY))


def test_a_busy_port_is_bad_input(receiver):
    assert receiver.addresses[0].host == "127.0.0.1"
    with pytest.raises(InputError, match="Choose a free port"):
        listen(receiver.addresses)
