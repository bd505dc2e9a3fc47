"""What the benchmarks share: running a session or a program for its result."""

import json
import subprocess
import sysconfig
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from main.run import RunOptions, run_session
from main.session import Session, open_session
from main.support.errors import SynaptickError
from main.support.installation import IMPORT_ROOT

SYNAPTICK = Path(sysconfig.get_path("scripts"), "synaptick")

Row = dict[str, Any]
"""One line of a survey's table. The keys are its headings, and its keys in JSON."""


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """Make a folder that is deleted after the block."""
    with tempfile.TemporaryDirectory(prefix="synaptick-bench-") as name:
        yield Path(name)


@contextmanager
def scratch_session(
    model: str | Path, settings: Iterable[str], options: RunOptions
) -> Iterator[Session]:
    """Run a headless session to its end. It is deleted after the block, so copy what you keep."""
    with scratch_folder() as scratch:
        folder = scratch / "session"
        result = run_session(model, settings, replace(options, headless=True, out=folder))
        if result.status != "completed":
            raise SynaptickError(result.error or "The benchmark's session was stopped.")
        yield open_session(folder)


def set_flags(*settings: str) -> list[str]:
    """Turn each `name=value` into a command's `--set`."""
    return [f"--set={setting}" for setting in settings]


def run_for_json(
    *words: object,
    cwd: Path = IMPORT_ROOT,
    environment: Mapping[str, str] | None = None,
    timeout_s: float | None = None,
) -> Any:
    """Run a program to its end, and return the JSON that it printed.

    By default it runs where `python -m` finds our packages, and not a lab's of the same name.
    """
    command = [str(word) for word in words]
    done = subprocess.run(
        command,
        cwd=cwd,
        env=environment,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        text=True,
        timeout=timeout_s,
    )
    if done.returncode:
        raise SynaptickError(f"`{' '.join(command[:3])}` failed: {done.stderr.strip()}")
    return json.loads(done.stdout)
