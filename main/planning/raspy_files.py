"""Telling RASPy's own YAML files from ours."""

import os
import shlex
import subprocess
from pathlib import Path

from main.support.errors import InputError
from main.support.yaml_file import Entry

STOCK_TYPES = (
    *("UpdateEEG", "filterEEG", "decoder_hidden", "kf_clda", "kf_4_directions"),
    *("SJ_text_classification", "recv_gaze_buffer"),
)
"""RASPy's scripts that have a counterpart here under another name."""


def is_training_configuration(tree: Entry) -> bool:
    keys = tree.value if isinstance(tree.value, dict) else {}
    return "data_names" in keys and not keys.keys() & {"recordings", "modules", "extends"}


def is_experiment(tree: Entry) -> bool:
    """Whether it lists nodes, and has none of the keys that only our format has."""
    keys = tree.value if isinstance(tree.value, dict) else {}
    nodes = keys.get("modules", Entry(None, tree.place)).value
    return isinstance(nodes, dict) and not keys.keys() & {"recordings", "extends", "vars"}


def lab_folders(file: Path) -> list[Path]:
    """Where RASPy may have been run from, given a file as deep as models/exp/ in its tree."""
    return list(dict.fromkeys([*file.resolve().parents[:3], Path.cwd()]))


def find_script_folder(type_name: str, model: Path) -> Path | None:
    """The folder that holds a script of RASPy's `model`: its own, or the lab's modules/."""
    for folder in (model.resolve().parent, *(root / "modules" for root in lab_folders(model))):
        ends = (".py", "_constructor.py", "_destructor.py")
        if any((folder / f"{type_name}{end}").is_file() for end in ends):
            return folder
    return None


def shell_words(*words: object) -> str:
    """A command that can be pasted into this system's shell."""
    texts = [str(word) for word in words]
    return subprocess.list2cmdline(texts) if os.name == "nt" else shlex.join(texts)


def needs_import(path: Path, kind: str) -> InputError:
    command = shell_words("synaptick", "import", path, "--out", f"{path.stem}_imported")
    return InputError(f"{path} is a RASPy {kind}, so convert it first with: {command}")
