"""The check of the version that each of our stored formats carries."""

from pathlib import Path

from main.support.errors import InputError

VERSION_KEY = "format_version"


def check_version(found: object, supported: int, path: Path) -> None:
    """Refuse the file at `path` unless its version, `found`, is from 1 to `supported`."""
    if type(found) is not int or found < 1:
        raise InputError(f"{path} has no valid format version. Restore it from a copy.")
    if found > supported:
        raise InputError(
            f"{path} has format version {found}, newer than the {supported} that this Synaptick "
            "reads. Update Synaptick."
        )
