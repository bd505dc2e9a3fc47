"""macOS cannot be run here, so these only show what would be asked of it."""

import errno
import fcntl
import os
import platform
import sys

import pytest

from main.support.system import flush_to_drive
from scripts.bootstrap import pip_steps


@pytest.mark.parametrize("refused", [False, True])
def test_a_mac_is_asked_for_a_full_sync(monkeypatch, refused):
    calls = []

    def control(*words):
        calls.append(words)
        if refused:
            raise OSError(errno.ENOTSUP, "Operation not supported")

    with monkeypatch.context() as mac:
        mac.setattr(sys, "platform", "darwin")
        mac.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
        mac.setattr(fcntl, "fcntl", control)
        mac.setattr(os, "fsync", calls.append)
        flush_to_drive(7)
    assert calls == ([(7, 51), 7] if refused else [(7, 51)])


@pytest.mark.parametrize(("machine", "pinned"), [("x86_64", False), ("arm64", True)])
def test_an_intel_mac_is_not_held_to_versions_that_it_lacks(monkeypatch, machine, pinned):
    with monkeypatch.context() as mac:
        mac.setattr(sys, "platform", "darwin")
        mac.setattr(platform, "machine", lambda: machine)
        words = " ".join(word for step in pip_steps("[all]") for word in step)
    assert ("torch==" in words, "--constraint" in words) == (pinned, pinned)
