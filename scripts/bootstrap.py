"""Set up and run Synaptick on a fresh machine, with nothing but the standard library.

    python3 scripts/bootstrap.py demo [OPTIONS OF synaptick demo]
    python3 scripts/bootstrap.py test [OPTIONS OF pytest]
    python3 scripts/bootstrap.py lint
    python3 scripts/bootstrap.py install

Each makes .venv beside pyproject.toml if need be, and installs what it is missing.
"""

from __future__ import annotations

import hashlib
import os
import platform
import signal
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
VENV = ROOT / ".venv"
PROGRAMS = VENV / ("Scripts" if os.name == "nt" else "bin")
TESTED_VERSIONS = ROOT / "scripts" / "tested_versions.txt"
OLDEST_PYTHON = (3, 10)
OLDEST_PYTHON_TO_LINT = (3, 11)
EVERY_EXTRA = "[all,dev]"
# Many slow tests wait on a device or a timeout, so more workers than cores pay. Each takes whole
# files, so that no fixture is made twice, in the order that tests/conftest.py gives them.
IN_PARALLEL = ["-n", "4", "--dist", "loadfile", "--no-loadscope-reorder"]


def main(arguments: list[str]) -> int:
    action, options = (arguments[0], arguments[1:]) if arguments else ("", [])
    commands = {
        "demo": [["synaptick", "demo", *options]],
        "test": [["pytest", *(options or IN_PARALLEL)]],
        "lint": [["ruff", "check"], ["ruff", "format", "--check"], ["mypy"], ["lint-imports"]],
        "install": [],
    }
    if action not in commands:
        print(__doc__, file=sys.stderr)
        return 0 if action in ("-h", "--help") else 2
    if sys.version_info < OLDEST_PYTHON:
        print("Synaptick needs Python 3.10 or newer.", file=sys.stderr)
        return 2
    if action == "lint" and sys.version_info < OLDEST_PYTHON_TO_LINT:
        print("Linting needs Python 3.11 or newer, as import-linter does.", file=sys.stderr)
        return 2
    try:
        install("" if action == "demo" else EVERY_EXTRA)
    except subprocess.CalledProcessError:
        print(f"Setting up {VENV} failed, for the reason above.", file=sys.stderr)
        return 1
    # Ctrl-C is the command's to handle; it must be left to end its session in order.
    signal.signal(signal.SIGINT, lambda *_: None)
    for program, *words in commands[action]:
        folder = None if action == "demo" else ROOT
        if status := subprocess.call([str(PROGRAMS / program), *words], cwd=folder):
            return status
    return 0


def install(extras: str) -> None:
    """Install the project with `extras`, unless these very requirements already were."""
    requirements = (ROOT / "pyproject.toml").read_bytes() + TESTED_VERSIONS.read_bytes()
    digest = hashlib.sha256(requirements + bytes(ROOT)).hexdigest()
    stamp = VENV / "installed.txt"
    if stamp.is_file() and stamp.read_text() in (digest + extras, digest + EVERY_EXTRA):
        return
    print(f"Installing into {VENV}. The first time, this takes a few minutes.", file=sys.stderr)
    if not any(PROGRAMS.glob("pip*")):
        print("Making the virtual environment.", file=sys.stderr)
        subprocess.check_call([sys.executable, "-m", "venv", str(VENV)], stdout=sys.stderr)
    for words in pip_steps(extras):
        pip_install(*words)
    stamp.write_text(digest + extras)


def pip_steps(extras: str) -> list[list[str]]:
    """What to give each call of `pip install`."""
    project = ["--editable", f".{extras}"]
    if (sys.platform, platform.machine()) == ("darwin", "x86_64"):
        # The tested versions were never built for Intel Macs, which get the newest that were.
        return [["--prefer-binary", *project]]
    pinned = ["--constraint", str(TESTED_VERSIONS), *project]
    # By its exact version and before anything else, which could pull in another build.
    torch = [pin for pin in TESTED_VERSIONS.read_text().splitlines() if pin.startswith("torch==")]
    return [torch, pinned] if extras else [pinned]


def pip_install(*words: str) -> None:
    pip = [str(PROGRAMS / "python"), "-m", "pip", "install", "--disable-pip-version-check"]
    if not sys.dont_write_bytecode:
        # Python then compiles only what is imported, a small part of what is installed.
        pip.append("--no-compile")
    subprocess.check_call([*pip, *words], cwd=ROOT, stdout=sys.stderr)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
