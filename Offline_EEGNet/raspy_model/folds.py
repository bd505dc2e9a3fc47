"""Choosing among a RASPy trained model's folds."""

import csv
import math
from contextlib import suppress
from pathlib import Path

from main.errors import InputError
from main.text import read_text
from modules.decoding.raspy_folder import RESULTS_FILE, folds_in

_FOLD, _SCORE = "Validation Fold", "Validation Acc"
_MAX_RESULTS_BYTES = 1 << 20


def choose_fold(folder: Path, named: int | None) -> int:
    """The `named` one, or else the first with the highest validation accuracy."""
    if not (present := folds_in(folder)):
        raise InputError(
            f"{folder} holds no fold: no file of weights, named 0, 1, 2 and so on. Its training "
            "did not finish, or the folder was not copied whole."
        )
    choice = f"Name one of its folds, {', '.join(map(str, present)):.200}, with --fold."
    if named is not None:
        if named not in present:
            raise InputError(f"{folder} has no fold {named}. {choice}")
        return named
    if not (scores := _scores(folder / RESULTS_FILE)):
        raise InputError(
            f"{folder / RESULTS_FILE} is missing or gives no '{_SCORE}' for any '{_FOLD}', so "
            f"the best fold is not known. {choice}"
        )
    if (best := max(scores, key=scores.__getitem__)) not in present:
        raise InputError(f"The best fold is {best}, but {folder / str(best)} is missing. {choice}")
    return best


def _scores(path: Path) -> dict[int, float]:
    """Rows that are no fold's, such as an average, are passed over."""
    if not path.is_file():
        return {}
    lines, scores = read_text(path, _MAX_RESULTS_BYTES).splitlines(), {}
    try:
        for row in csv.DictReader(lines, skipinitialspace=True):
            with suppress(KeyError, TypeError, ValueError):
                fold, score = float(row[_FOLD]), float(row[_SCORE])
                if fold.is_integer() and math.isfinite(score):
                    scores[int(fold)] = score
    except csv.Error:
        return {}
    return scores
