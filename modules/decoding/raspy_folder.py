"""Telling a model that RASPy trained by the names of its files. None of them is opened."""

import os
import re
import shlex
import subprocess
from pathlib import Path

from main.support.errors import ForeignFileError
from main.support.locations import OUTPUT_ROOT

CONFIG_FILE, RESULTS_FILE = "config.yaml", "results.csv"
_FOLD = re.compile(r"0|[1-9][0-9]{0,5}")


def folds_in(folder: Path) -> list[int]:
    """The numbers of the folds whose weights are there."""
    files = (path for path in folder.glob("[0-9]*") if _FOLD.fullmatch(path.name))
    return sorted(int(path.name) for path in files if path.is_file())


def is_raspy_model(path: Path) -> bool:
    """Whether `path` is the folder of a RASPy trained model, whole or not, or a fold's file."""
    if path.is_file():
        return bool(_FOLD.fullmatch(path.name)) and is_raspy_model(path.parent)
    if (path / "decoder.json").exists():
        return False
    configured = (path / CONFIG_FILE).is_file()
    trained = bool(folds_in(path)) or any(path.glob("[0-9]*_kf.npz"))
    scored = (path / RESULTS_FILE).is_file() or (path / "EEGNet.py").is_file()
    return configured + trained + scored >= 2


def refuse_raspy_model(path: Path) -> None:
    """If `path` is RASPy's own, say how to make a decoder of it."""
    if is_raspy_model(path):
        folder = path.resolve().parent if path.is_file() else path.resolve()
        out = OUTPUT_ROOT / "trained_models" / f"{folder.name}_imported"
        words = ["synaptick", "import", str(path), "--out", str(out)]
        command = subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)
        raise ForeignFileError(
            f"{path} is a model that RASPy trained. Make a decoder of it, and give that folder "
            f"instead: {command}"
        )
