"""Naming a subject's folder, and keeping a second run out of it."""

import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from main.support.errors import InputError
from main.support.file_lock import try_lock
from main.support.locations import OUTPUT_ROOT
from scripts.protocol.progress import PROGRESS_FILE

MAX_SUBJECT_BYTES = 64
LOCK_FILE = ".lock"


def checked_subject(subject: str) -> str:
    """The ID, with accents in one form however the keyboard sent them."""
    subject = unicodedata.normalize("NFC", subject)
    is_text = subject.isprintable() and subject == subject.strip()
    if not (is_text and 0 < len(subject.encode()) <= MAX_SUBJECT_BYTES):
        raise InputError(
            f"--subject takes printable text of 1 to {MAX_SUBJECT_BYTES} bytes with no space at "
            f"either end, such as S01, not {subject!r:.80}."
        )
    return subject


def subject_folder(subject: str, out: Path | None) -> Path:
    """`out`, or the subject's own under data/raspy/. One that holds other things is refused."""
    name = "".join(c if c.isalnum() or c in "-_" else _escaped(c) for c in subject)
    folder = Path(out or OUTPUT_ROOT / f"subject_{name}").resolve()
    if "{date}" in str(folder) or "{counter}" in str(folder):
        raise InputError("A subject keeps one folder, so --out cannot hold {date} or {counter}.")
    is_ours = (folder / PROGRESS_FILE).exists() or not folder.exists()
    if not (is_ours or (folder.is_dir() and not any(folder.glob("[!.]*")))):
        raise InputError(
            f"{folder} already exists, and is no subject's folder: it has no {PROGRESS_FILE}. "
            "Choose another with --out."
        )
    return folder


def _escaped(character: str) -> str:
    return "".join(f"%{byte:02X}" for byte in character.encode())


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Create `folder` and have it alone. The system frees the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / LOCK_FILE).open("ab")
    except OSError as error:
        raise InputError(f"Cannot write to {folder}: {error.strerror}. Choose another.") from error
    with file:
        if not try_lock(file.fileno()):
            raise InputError(
                f"A protocol is already running in {folder}. Wait for it, or stop it first."
            )
        yield
