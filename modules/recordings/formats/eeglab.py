"""EEGLAB's data sets: a MATLAB file, with the samples in it or in a .fdt beside it."""

import subprocess
import sys
from pathlib import Path, PureWindowsPath
from typing import Any

from main.errors import InputError
from modules.recordings.formats.eeglab_epochs import epochs_of
from modules.recordings.formats.epochs import join_epochs
from modules.recordings.formats.failures import DamageError
from modules.recordings.formats.through_mne import from_raw, read_with, staged
from modules.recordings.quality import some_of
from modules.recordings.recording import ReadOptions, Recording

SAVE_INSTEAD = (
    "the EEG as CSV, with a row for each sample, a named column for each channel and one "
    "named marker for the cues, or as EDF."
)
_FIELDS = {"data", "srate", "nbchan"}
_TRIAL_LOAD = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"


def is_matlab(head: bytes) -> bool:
    return head.startswith((b"MATLAB 5.0 MAT-file", b"MATLAB 7.3 MAT-file"))


def set_beside(path: Path) -> Path | None:
    """The data set whose samples `path` holds, if it is such a file."""
    if path.suffix.lower() == ".fdt" and path.with_suffix(".set").is_file():
        return path.with_suffix(".set")
    return None


def read_eeglab(path: Path, options: ReadOptions) -> Recording:
    def read() -> Recording:
        import mne

        fields = _load(path)
        if isinstance(data := fields["data"], str):
            _require_samples(path, PureWindowsPath(data).name)
        if fields.get("trials", 1) > 1:
            return join_epochs(path, epochs_of(path, fields), options)
        del fields, data  # MNE loads its own copy.
        if path.suffix == ".set":
            raw = mne.io.read_raw_eeglab(path, preload=True, verbose="warning")
        else:
            files = {file.name: file for file in path.parent.glob("*.fdt")}
            with staged({**files, f"{path.stem}.set": path}) as folder:
                named = folder / f"{path.stem}.set"
                raw = mne.io.read_raw_eeglab(named, preload=True, verbose="warning")
        count = len(raw.ch_names)
        return from_raw(raw, path, ["uV"] * count, [1e-6] * count, options)

    return read_with(path, "EEGLAB", read)


def _load(path: Path) -> dict[str, Any]:
    """The data set's fields, which older versions of EEGLAB keep in a struct named EEG."""
    from scipy.io import loadmat, whosmat

    try:
        variables = whosmat(str(path), appendmat=False)
    except NotImplementedError:
        raise InputError(
            f"{path} is in MATLAB's format 7.3, which cannot be read. If it is an EEGLAB data "
            f"set, save it in format 7 or 6. If not, save {SAVE_INSTEAD}"
        ) from None
    kinds = {name: kind for name, _, kind in variables}
    if kinds.get("EEG") == "struct" or "srate" in kinds:
        # SciPy crashes the interpreter on some damaged files, so another process goes first.
        words = [sys.executable, "-c", _TRIAL_LOAD, str(path.resolve())]
        if subprocess.run(words, capture_output=True, cwd=sys.prefix, check=False).returncode:
            raise DamageError("its variables cannot be read")
        loaded = loadmat(str(path), appendmat=False, simplify_cells=True)
        for fields in (loaded.get("EEG"), loaded):
            if isinstance(fields, dict) and fields.keys() >= _FIELDS:
                return fields
    if not variables or path.suffix.lower() == ".set":
        raise InputError(
            f"{path} is a MATLAB file, but not a whole EEGLAB data set. Save it from EEGLAB."
        )
    held = [f"{name} ({' x '.join(map(str, shape))} {kind})" for name, shape, kind in variables]
    raise InputError(
        f"{path} holds MATLAB arrays, {some_of(held)}, and is not an EEGLAB data set, so its "
        f"channels, rate and marks are unknown. Save {SAVE_INSTEAD}"
    )


def _require_samples(path: Path, name: str) -> None:
    if not ((path.parent / name).is_file() or path.with_suffix(".fdt").is_file()):
        raise InputError(f"{path} keeps its samples in '{name}', which is not beside it.")
