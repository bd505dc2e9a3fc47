"""Exporting subjects, sessions and recordings for other programs."""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from main.support.errors import InputError, suggest
from modules.recordings.export import Export
from modules.recordings.options import OPTION_NAMES, options_from_values
from modules.recordings.recording import Recording
from scripts.protocol.exporting import export_all
from synaptick._arguments import PathLike, as_path, single_threaded_blas, warn
from synaptick._recordings import is_mne, read


def export(
    *sources: Any,
    to: str = "bids",
    out: PathLike | None = None,
    subject: str | None = None,
    **options: Any,
) -> Export:
    """Write raw EEG and its events as one BIDS data set or folder, as `synaptick export` does.

    Parameters
    ----------
    *sources : str, Path, Session, Recording, mne.io.Raw or mne.Epochs, or lists of those
        Subjects' folders or IDs, sessions, or any other recordings.
    to : "bids", "edf", "fif" or "csv"
        The format.
    out : str or Path, optional
        The folder to create, or an earlier BIDS export to add to. By default it is a new one in
        data/raspy/exports/.
    subject : str, optional
        An ID to write in place of the one subject's own.
    **options
        What settles an ambiguous file, as for `read`.

    Returns
    -------
    Export
        Its `folder` is the data set, and `files` has the file to open for each recording.

    Raises
    ------
    InputError
        If a source cannot be read, `out` holds something else, or stand-ins would join people.
    """
    for name in options.keys() - {*OPTION_NAMES}:
        raise InputError(f"export has no option '{name}'. {suggest(name, OPTION_NAMES)}")
    given = [each for source in sources for each in _listed(source, options)]
    folder = None if out is None else as_path(out, "out")
    label = None if subject is None else str(subject)
    with single_threaded_blas():
        exported = export_all(given, str(to), folder, label, options_from_values(options))
    for warning in exported.warnings:
        warn(warning)
    return exported


def _listed(source: Any, options: dict[str, Any]) -> list[Path | Recording]:
    if isinstance(source, str | os.PathLike):
        return [as_path(source, "export")]
    if isinstance(source, Iterable) and not (isinstance(source, bytes) or is_mne(source)):
        return [each for item in source for each in _listed(item, options)]
    return [read(source, **options)]
