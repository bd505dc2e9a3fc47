"""Making other cores see this one's reads and writes of shared memory in the order of the code."""

import platform
from _thread import allocate_lock

WEAKLY_ORDERED = platform.machine().lower() not in ("x86_64", "amd64", "x86", "i386", "i686")
"""False on x86, which keeps writes in order, and reads, and so needs no `fence` in a ring."""


def fence() -> None:
    """Nothing before this is seen to happen after anything that follows it.

    Python has no barrier of its own, but its locks are made of them. Earlier accesses cannot pass
    a release, later ones cannot pass an acquire, and ARM keeps an acquire behind a release.
    """
    lock = allocate_lock()
    lock.acquire()
    lock.release()
    lock.acquire()
