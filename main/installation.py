"""How to add an extra to this very installation."""

import sys
from importlib.metadata import requires

from main.locations import IMPORT_ROOT, IN_CHECKOUT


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
