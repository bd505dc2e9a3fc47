"""`synaptick train` under RASPy's name: cd Offline_EEGNet && python pipeline_kf_func.py config.yaml

Run from this folder of a checkout, it uses the sessions and decoders of the project's root.
"""

import os
import signal
import subprocess
import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent

# `python -m scripts.cli`, but with the output's root given, and without the working directory on
# the import path, where this folder's files would hide packages of the same name. Changing
# directory instead would change what every relative path means.
_RUN_COMMAND = """
import sys
sys.path[:] = [sys.argv.pop(1), *filter(None, sys.path)]
import pathlib, runpy
from main.support import locations
locations.OUTPUT_ROOT = pathlib.Path(sys.argv.pop(1)) / locations.OUTPUT_ROOT
runpy.run_module("scripts.cli", run_name="__main__", alter_sys=True)
"""


def hand_over(arguments: list[str]) -> int:
    """Become `synaptick train`, or on Windows run it and return its exit status."""
    in_checkout = HERE.samefile(".") and (HERE.parent / "pyproject.toml").is_file()
    roots = [str(HERE.parent), str(HERE.parent) if in_checkout else "."]
    command = [sys.executable, "-c", _RUN_COMMAND, *roots, "train", *arguments]
    if os.name != "nt":
        os.execv(sys.executable, command)
    signal.signal(signal.SIGINT, lambda *_: None)  # Ctrl-C reaches the command too.
    return subprocess.call(command)


if __name__ == "__main__":
    sys.exit(hand_over(sys.argv[1:]))
