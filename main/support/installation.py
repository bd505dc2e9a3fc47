"""The location of this installation, and the command that adds an extra to it."""

import sys
from importlib.metadata import requires
from pathlib import Path

_PACKAGE = Path(__file__).resolve().parents[1]
IMPORT_ROOT = _PACKAGE.parent
OUR_PACKAGES = ("main", "modules", "Offline_EEGNet", "SJtools", "scripts")
WHEEL_BUNDLE = _PACKAGE / "_bundled"
"""A wheel carries the bundled folders inside this package; a checkout has them beside it."""
IN_CHECKOUT = not WHEEL_BUNDLE.is_dir()


def install_command(extra: str) -> str:
    """A pip command that works from any folder, whichever environment is active.

    It never asks for the project by name: on PyPI, that name is anybody's to take. Without a
    checkout it names the extra's packages, since the wheel may be long gone.
    """
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    if IN_CHECKOUT:
        return f'{python} -m pip install -e "{IMPORT_ROOT}[{extra}]"'
    lines = (line.replace('"', "'").partition(";") for line in requires("synaptick") or ())
    packages = [f'"{package}"' for package, _, marker in lines if f"extra == '{extra}'" in marker]
    return f"{python} -m pip install {' '.join(packages)}"
