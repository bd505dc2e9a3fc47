"""The folder that a trained decoder goes to, whether it is a user's or a bundled one."""

import contextlib
import tempfile
from collections.abc import Iterator
from pathlib import Path

from main.support.errors import InputError, SynaptickError
from main.support.locations import filling, require_unused, timestamped
from modules.decoding.bundle import FILES, DecoderBundle
from modules.decoding.locate import TRAINED_MODELS


def check_output(out: Path | None) -> None:
    """Refuse a folder that could not be written after training. Nothing is left behind."""
    folder = out or TRAINED_MODELS
    try:
        if out is not None:
            require_unused(out)
        paths = (folder, *folder.absolute().parents)
        nearest = next(path for path in paths if path.exists() or path.is_symlink())
        tempfile.TemporaryFile(dir=nearest).close()
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from error


def save_decoder(bundle: DecoderBundle, out: Path | None) -> Path:
    """Write `bundle`, whole or not at all, to `out` or a new folder of `TRAINED_MODELS`."""
    is_new = out is None or not out.exists()
    folder = out or timestamped(TRAINED_MODELS, "decoder")
    require_unused(folder)
    try:
        bundle.save(folder)
    except (SynaptickError, KeyboardInterrupt) as error:
        # An InputError means that the files are another program's.
        if not isinstance(error, InputError):
            _remove_decoder(folder, is_new)
        raise
    return folder.resolve()


def _remove_decoder(folder: Path, and_folder: bool) -> None:
    with contextlib.suppress(OSError):
        for name in FILES:
            for path in folder.glob(f"{name}*"):
                path.unlink()
        if and_folder:
            folder.rmdir()


@contextlib.contextmanager
def remaking(bundled: Path, out: Path | None) -> Iterator[Path]:
    """Yield a scratch path, whose files then replace those in `bundled` or fill the new `out`."""
    if out is not None:
        require_unused(out)
    with filling(out or bundled) as scratch:
        yield scratch
    print(f"Wrote {out or bundled}.")
