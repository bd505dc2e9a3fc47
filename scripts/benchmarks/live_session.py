"""What can be seen from outside of a session that another process is recording."""

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from main.session import LOGFILE
from main.support.binfile import read_bin
from main.support.errors import import_extra


def logger_process(folder: Path) -> Any | None:
    """The logger as a `psutil.Process`, from when every node is ready until the logger ends."""
    psutil = import_extra("psutil", "bench")
    with suppress(FileNotFoundError, psutil.NoSuchProcess):
        log = (folder / LOGFILE).read_text(encoding="utf-8", errors="replace")
        if found := re.search(r": logger is process (\d+).*: every node is ready", log, re.DOTALL):
            return psutil.Process(int(found[1]))
    return None


def ticks_on_disk(folder: Path) -> int:
    return len(read_bin(folder / "task.bin").records)
