"""A trained model's part of `synaptick import`."""

from pathlib import Path

from main.errors import InputError
from scripts.raspy.imported import Imported


def import_trained_model(folder: Path, out: Path, fold: int | None = None) -> Imported:
    """Make the decoder `out` from RASPy's `folder`. Without `fold`, its best one is taken."""
    raise InputError(f"{folder} is a trained model, which cannot be imported yet.")
