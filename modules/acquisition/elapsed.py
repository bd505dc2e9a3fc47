"""A clock for measuring gaps, which goes on while the computer sleeps, as an amplifier does."""

import sys
import time


def elapsed_s() -> float:
    """Seconds from an arbitrary start. `perf_counter` leaves sleep out on Linux and macOS."""
    if sys.platform == "linux":
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    if sys.platform == "darwin":
        return time.clock_gettime(time.CLOCK_MONOTONIC)
    if sys.platform == "win32":
        return time.perf_counter()
    # Setting this clock forward looks like a gap, which does less harm than missing one.
    return time.time()
