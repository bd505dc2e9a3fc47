"""What `calibrate` and `apply` share."""

from enum import Enum
from pathlib import Path
from typing import Annotated

from typer import Option

from main.support.errors import InputError

ChannelCountOption = Annotated[
    int | None,
    Option("--channels", metavar="N", help="Channels in a bare .float32 file; by default 64."),
]


class Kernel(str, Enum):
    CSP = "csp"
    ROBUST_CSP = "robust_csp"
    ICA = "ica"


def require_new(*files: Path) -> None:
    """Refuse files, all in one folder, that exist or could not be created."""
    for file in files:
        if file.exists() or file.is_symlink():
            raise InputError(f"{file} already exists. Choose another --output, or remove it.")
    if not (folder := next(up for up in files[0].absolute().parents if up.exists())).is_dir():
        raise InputError(f"{folder} is not a folder. Choose another --output.")
