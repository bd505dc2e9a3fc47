"""A study's table."""

from collections.abc import Iterable

import pandas as pd

from main.support.errors import InputError
from scripts.study.reading import find_folders, read_study
from scripts.study.table import study_frame
from synaptick._arguments import PathLike, as_path, warn


def study_table(subjects: PathLike | Iterable[PathLike], *, trials: bool = False) -> pd.DataFrame:
    """Score subjects' blocks, and return the table that `synaptick analyze --csv` writes.

    Conditions have their real names, even if the study is blinded. A warning names each session
    that is missing or damaged, and each attempt that is not counted.

    Parameters
    ----------
    subjects : path or str, or several
        Subjects' folders, IDs whose folders are in data/raspy/, or sessions' folders.
    trials : bool
        Give a row for each trial, and not for each block.

    Returns
    -------
    pandas.DataFrame
        The columns are `subject`, `visit`, `order` and `condition`, the scores, the answers, and
        then each row's protocol, status and folder. Names that end in `_s` are in seconds.
    """
    if isinstance(subjects, str) or not isinstance(subjects, Iterable):
        subjects = [subjects]
    names = [as_path(name, "subjects") for name in subjects]
    if not names:
        raise InputError("subjects is empty. Give at least one subject's folder or ID.")
    study = read_study(*find_folders(names))
    for text in [*study.problems, *study.notices]:
        warn(text)
    return study_frame(study.blocks, trials)
