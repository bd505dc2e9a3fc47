"""What a reading library raises or warns of, put in words for the person who has the file."""

import contextlib
import errno
import io
import re
import traceback
import warnings
from dataclasses import replace
from pathlib import Path
from types import ModuleType

from main.support.errors import InputError, SynaptickError
from modules.recordings.recording import Reader, ReadOptions, Recording

_WARNING_LENGTH = 200
_REWORDED = {
    r"Number of records from the header": (
        "The header does not match the file size, as when a recording is not stopped "
        "properly or is cut short. What the file holds was read."
    ),
    r"Omitted (\d+) annotation": r"Marks left out, because they lie before or after the EEG: \1.",
    r"Limited (\d+) annotation": r"Marks shortened, because they reach beyond the EEG: \1.",
    r"Channel names are not unique": "Some channels share a name, and were numbered.",
    r"Invalid tag with only": "The file is cut short. What it holds was read.",
}
_OF_NO_CONSEQUENCE = re.compile(
    r"naming conventions|'boundary' events|pass (filter|cutoff)|montage|head radius|coordinate"
    r"|positions|fiducial|measurement date|patient information|pymatreader|preload|chronologic",
    re.I,
)
_SPEAKS_OF_CODE = re.compile(r"\bmne\b|\w\(|\w=|[a-z]\.[a-z]+_|`|encountered in", re.I)


class DamageError(ValueError):
    """A fault that one of our own checks found. Its text completes "the file is damaged:"."""


def read_explaining_failures(
    kind: str, read: Reader, path: Path, options: ReadOptions
) -> Recording:
    """Call `read`. Turn any failure into a plain error, and add the library's warnings."""
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("always")
            recording = read(path, options)
    except SynaptickError:
        raise
    except Exception as error:  # Libraries raise every type, even Exception, on a damaged file.
        raise _explain(path, kind, error) from error
    reworded = (_reword(str(w.message)) for w in caught if w.category is RuntimeWarning)
    notes = filter(None, dict.fromkeys(reworded))
    return replace(recording, warnings=(*recording.warnings, *notes))


def _explain(path: Path, kind: str, error: Exception) -> SynaptickError:
    if isinstance(error, DamageError):
        return InputError(f"{path} is a damaged {kind} file: {error}. Copy or export it again.")
    if package := _broken_package(error):
        return SynaptickError(
            f"{path} was not read, because the package {package} is missing or does not fit the "
            "others that are installed. The file is not at fault. Install Synaptick again in a "
            "new environment; --debug shows the details."
        )
    if isinstance(error, MemoryError):
        return InputError(
            f"{path} needs more memory than is free, or its header overstates its size. Export a "
            "shorter part, or fewer channels."
        )
    # A seek to a nonsensical place gives EINVAL: that is the file's fault, not the disk's.
    if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):
        return InputError(f"Cannot read {error.filename or path}: {error.strerror}.")
    return InputError(
        f"{path} starts as {kind} files do, but the rest could not be read. It may be incomplete "
        "or damaged, or a variant that is not supported. Copy it again, or export it as EDF."
    )


def _broken_package(error: BaseException) -> str | None:
    """Name the package to blame, if code failed to load or lacks what other code expects."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        if frame.f_code.co_name == "<module>":
            return str(frame.f_globals.get("__name__")).partition(".")[0]
    if isinstance(error, ImportError):
        return (error.name or "that reads it").partition(".")[0]
    if isinstance(error, AttributeError) and isinstance(error.obj, ModuleType):
        return error.obj.__name__.partition(".")[0]
    return _broken_package(error.__cause__) if error.__cause__ else None


def _reword(warning: str) -> str:
    """Put a known warning in our words. From any other, remove the advice to programmers."""
    text = " ".join(warning.split())
    for pattern, ours in _REWORDED.items():
        if found := re.match(pattern, text):
            return found.expand(ours)
    if _OF_NO_CONSEQUENCE.search(text):
        return ""
    sentences = re.split(r"(?<=\.) ", text)
    return " ".join(s for s in sentences if not _SPEAKS_OF_CODE.search(s))[:_WARNING_LENGTH]
