"""Letting BrainFlow find its compiled libraries."""

import sys
from pathlib import Path


def mend_brainflow() -> None:
    """Call it after importing BrainFlow.

    Before Python 3.12 it finds its libraries through pkg_resources, which setuptools 81 lacks.
    """
    for name in ("board_shim", "data_filter", "ml_model"):
        if part := sys.modules.get(f"brainflow.{name}"):
            vars(part)["files"] = _package_folder


def _package_folder(name: str) -> Path:
    return Path(str(sys.modules[name].__file__)).parent
