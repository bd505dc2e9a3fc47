"""Having a file alone, among the programs that ask in the same way."""

import sys


def try_lock(descriptor: int) -> bool:
    """False if another has it. The lock goes with the descriptor, however the process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    return True
