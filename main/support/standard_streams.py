"""Standard output and error that neither a character nor a closed terminal can make fail."""

import errno
import io
import os
import sys
from typing import Any


class _Terminal(io.FileIO):
    """A terminal that drops whatever is written after it has been closed."""

    def write(self, data: Any) -> int:
        try:
            return super().write(data)
        except OSError as error:
            if error.errno != errno.EIO:
                raise
            return len(data)


def protect_standard_streams() -> None:
    """Call this first in a program. What an encoding lacks is then written as an escape."""
    for name in ("stdout", "stderr"):
        stream = getattr(sys, name)
        if not isinstance(stream, io.TextIOWrapper):
            continue
        if sys.platform == "win32":
            # Pipes and files would get the local code page, which has no sign for ohms.
            if "PYTHONIOENCODING" not in os.environ:
                stream.reconfigure(encoding="utf-8")
        elif stream.isatty():
            stream.flush()
            terminal = io.BufferedWriter(_Terminal(stream.fileno(), "w", closefd=False))
            stream = io.TextIOWrapper(terminal, stream.encoding, stream.errors, line_buffering=True)
            setattr(sys, name, stream)
        if stream.errors != "surrogateescape" or stream.encoding != "utf-8":
            stream.reconfigure(errors="backslashreplace")
