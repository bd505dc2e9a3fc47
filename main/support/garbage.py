"""Collecting garbage less often, which saves a fifth of a short run."""

import atexit
import gc
import io
import sys

_YOUNG_COLLECTIONS_TO_A_FULL_ONE = 100
"""Python's 10 would walk all that is imported several times, while it is still importing."""
_WRITERS = {io.BufferedWriter, io.BufferedRandom}


def collect_sparingly() -> None:
    """Call this first in a program, so that its part at the exit comes last."""
    gc.set_threshold(*gc.get_threshold()[:2], _YOUNG_COLLECTIONS_TO_A_FULL_ONE)
    atexit.register(_leave_memory_to_the_system)


def _leave_memory_to_the_system() -> None:
    """Skip the final collection, unless it is needed to flush a file that is still open."""
    streams = sys.stdout, sys.stderr, sys.__stdout__, sys.__stderr__
    standard = [getattr(stream, "buffer", None) for stream in streams]
    writers = (thing for thing in gc.get_objects() if type(thing) in _WRITERS)
    if all(writer in standard or writer.raw is None or writer.closed for writer in writers):
        gc.freeze()
