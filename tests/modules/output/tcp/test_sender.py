import socket
from contextlib import closing

import numpy as np
import pytest

from main.support.binfile import Header, read_bin
from modules.output.tcp.receiver import Receiver, listen
from modules.output.tcp.sender import Sender, finish
from modules.output.tcp.wire import Address
from tests.support import wait_for

DTYPE = np.dtype([("number", "<i8"), ("padding", "u1", (9999,))])


def numbered(first, stop):
    records = np.zeros(stop - first, DTYPE)
    records["number"] = np.arange(first, stop)
    return records


@pytest.fixture
def port():
    """Ours, but refusing connections until it listens."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved


def sender_to(port, backlog_bytes=1 << 26):
    warnings = []
    address = Address(*port.getsockname())
    return Sender(Header("eeg", DTYPE), address, backlog_bytes, warnings.append), warnings


def receive_rest(sender, listener, folder):
    """The record numbers in each file, once all that is left has been sent."""
    with closing(Receiver([listener], folder, lambda warning: None)) as receiver:

        def exchange():
            sender.pump()
            while receiver.poll(0):
                pass
            return sender.idle

        wait_for(exchange)
        sender.say_goodbye()
        receiver.drain(30)
        sender.close(0)
    return [read_bin(file.path).records["number"].tolist() for file in receiver.files]


def test_a_late_receiver_gets_everything(port, tmp_path):
    sender, warnings = sender_to(port)
    sender.add(0, numbered(0, 50))
    wait_for(lambda: sender.pump() or warnings)
    port.listen()
    assert receive_rest(sender, port, tmp_path) == [list(range(50))]
    assert "cannot connect" in warnings[0] and sender.unsent == []


def test_a_full_backlog_starts_a_new_file_and_is_accounted_for(port, tmp_path):
    port.listen()
    sender, warnings = sender_to(port, backlog_bytes=1 << 20)
    for first in range(0, 2000, 10):
        sender.add(first, numbered(first, first + 10))
        sender.pump()
    before, after = receive_rest(sender, port, tmp_path)
    [[first, last]] = sender.unsent
    assert (before, after) == (list(range(first)), list(range(last + 1, 2000)))
    assert len(after) * DTYPE.itemsize <= 1 << 20
    assert f"{last - first + 1} of 2000 records were not sent ({first} to {last})" in warnings[-1]


def test_a_broken_connection_resumes_at_a_whole_record(port, tmp_path):
    port.listen()
    sender, warnings = sender_to(port)
    sender.add(0, numbered(0, 2000))
    sender.pump()
    with port.accept()[0] as link:
        sender.pump()
        link.recv(1)
    [numbers] = receive_rest(sender, port, tmp_path)
    assert numbers[0] > 0 and numbers == list(range(numbers[0], 2000))
    assert "was lost" in warnings[0] and f"starts at record {numbers[0]}." in warnings[1]


def test_the_end_does_not_wait_for_a_stalled_receiver(tmp_path):
    [listener] = listen([Address(port=0)])
    with listener:
        sender, warnings = sender_to(listener)
        sender.add(0, numbered(0, 3))
        finish([sender], 0.2)
    assert "did not confirm" in warnings[-1]
