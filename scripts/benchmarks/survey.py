"""What the surveys share: sessions that are measured and thrown away, and rows of figures."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from main.run import RunOptions, run_session
from main.session import Session, open_session
from main.support.errors import SynaptickError


@contextmanager
def scratch_session(
    model: str | Path, settings: Iterable[str], options: RunOptions
) -> Iterator[Session]:
    """A headless session that ran to its end. It is deleted after the block: copy what you keep."""
    with tempfile.TemporaryDirectory(prefix="synaptick-bench-") as scratch:
        folder = Path(scratch, "session")
        result = run_session(model, settings, replace(options, headless=True, out=folder))
        if result.status != "completed":
            raise SynaptickError(result.error or "The benchmark's session was stopped.")
        yield open_session(folder)


def print_row(headings: Sequence[str], cells: Iterable[str], note: str = "") -> None:
    """Cells right-aligned under `headings`, which are padded to the widths of their columns."""
    row = (cell.rjust(len(heading)) for cell, heading in zip(cells, headings, strict=False))
    print("  ".join([*row, note]).rstrip(), flush=True)
