"""EEGLAB's continuous data sets: a MATLAB file, with the samples in it or in a .fdt beside it."""

import subprocess
import sys
from pathlib import Path

from main.errors import InputError
from modules.recordings.formats.through_mne import from_raw, read_with, staged
from modules.recordings.recording import ReadOptions, Recording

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

        _check_contents(path)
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


def _check_contents(path: Path) -> None:
    from scipy.io import whosmat

    try:
        variables = {name for name, _, _ in whosmat(str(path), appendmat=False)}
    except NotImplementedError:
        raise InputError(
            f"{path} is in MATLAB's format 7.3, which cannot be read. Save it in format 7 or 6."
        ) from None
    if not variables & {"EEG", "srate"}:
        raise InputError(
            f"{path} is a MATLAB file, but not a whole EEGLAB data set. Save it from EEGLAB."
        )
    # SciPy's parser crashes the interpreter on some damaged files, so another process goes first.
    words = [sys.executable, "-c", _TRIAL_LOAD, str(path.resolve())]
    if subprocess.run(words, capture_output=True, cwd=sys.prefix, check=False).returncode:
        raise ValueError("its variables cannot be read")
