"""Imported last by the fork server, and by nothing else.

A node ends itself when the parent dies, but not if it is suspended or stuck in compiled code.
The server kills those. It polls on an alarm, because a process that forks must have no threads.
"""

import atexit
import gc
import os
import signal
import time
from contextlib import suppress

from main.processes.before_fork import PREPARATIONS
from main.processes.worker import ORPHAN_GRACE_S

_POLL_S = 0.25
_parent = os.getppid()
_plain_fork = os.fork
_children: list[int] = []
_parent_seen = time.monotonic()


def _fork_and_remember() -> int:
    if pid := _plain_fork():
        _children.append(pid)
    else:
        os.fork = _plain_fork
        signal.signal(signal.SIGALRM, signal.SIG_DFL)
    return pid


def _kill_orphans(*_: object) -> None:
    global _parent_seen
    if os.getppid() == _parent:
        _parent_seen = time.monotonic()
    elif time.monotonic() - _parent_seen > ORPHAN_GRACE_S + 2 * _POLL_S:
        for pid in _children:
            # Only a child that is still ours can be waited for, so a reused number is safe.
            with suppress(OSError):
                if os.waitpid(pid, os.WNOHANG) == (0, 0):
                    os.kill(pid, signal.SIGKILL)
        os._exit(0)


for _prepare in PREPARATIONS:
    # A node that needs what failed here will meet the same fault, and can report it.
    with suppress(Exception):
        _prepare()
os.fork = _fork_and_remember
signal.signal(signal.SIGALRM, _kill_orphans)
signal.setitimer(signal.ITIMER_REAL, _POLL_S, _POLL_S)
# A child's collector would otherwise write to every shared page, and so copy it.
gc.freeze()
# The server has nothing to save, and should not linger once the parent has gone.
atexit.register(os._exit, 0)
