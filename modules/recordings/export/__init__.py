"""Writing recordings for other programs: BIDS, EDF, FIF, CSV, and `mne.io.Raw`.

An export's files appear all together or not at all, and no recording is ever overwritten.
"""

import csv
from collections import Counter
from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from main.support.errors import InputError, SynaptickError, suggest
from main.support.locations import OUTPUT_ROOT, timestamped
from main.support.spreadsheet import guard_cell
from modules.recordings.export import data_set, staging
from modules.recordings.export.bids_run import write_bids
from modules.recordings.export.common import (
    Written,
    describe_onsets,
    describe_stand_in,
    one_line,
    with_events_inside,
)
from modules.recordings.export.fif import write_fif
from modules.recordings.export.places import DEFAULT_SUBJECT, Place, Plan, plan_places
from modules.recordings.export.raw import recording_to_raw, session_to_raw
from modules.recordings.export.sources import Source, source_of
from modules.recordings.export.writers import write_csv, write_edf
from modules.recordings.recording import Recording

__all__ = [
    "FORMATS",
    "Export",
    "export_recording",
    "export_sources",
    "recording_to_raw",
    "session_to_raw",
]

EXPORTS = OUTPUT_ROOT / "exports"
INDEX_FILE = "recordings.csv"
FORMATS: dict[str, Callable[[Recording, Path, Place], Written]] = {
    "bids": write_bids,
    "edf": write_edf,
    "fif": write_fif,
    "csv": write_csv,
}


@dataclass(frozen=True)
class Export:
    """What an export wrote.

    Attributes
    ----------
    folder : Path
        The data set, or the folder of files.
    format : str
        bids, edf, fif or csv.
    files, added : tuple of Path
        The file to open for each recording, and those of them that were not there already.
    subjects : dict of str to str
        The label of each subject's ID in the files' names.
    stand_in : str
        What produced the EEG, if it was not a person.
    channels, rate_hz : tuple of str, float, or None
        Those of the added recordings, if they all have the same.
    samples, events : int, dict of str to int
        How many samples were added, and how many events of each name.
    resolution_uv : float
        The coarsest step between stored values, in microvolts; 0 if they are the recorded ones.
    warnings : tuple of str
        What is wrong with the recordings, what was left out, and what the format changed.
    file, subject : Path, str or None
        The first of `files`, and its subject's label.
    """

    folder: Path
    format: str
    file: Path
    subject: str | None
    files: tuple[Path, ...]
    added: tuple[Path, ...]
    subjects: dict[str, str]
    stand_in: str
    channels: tuple[str, ...] | None
    rate_hz: float | None
    samples: int
    events: dict[str, int]
    resolution_uv: float
    warnings: tuple[str, ...]

    def __repr__(self) -> str:
        counts = f"{len(self.files)} recordings, {len(self.added)} added"
        return f"<Export {str(self.folder)!r}: {self.format}, {counts}>"


@dataclass
class _Added:
    """What has been written so far."""

    files: list[Path] = field(default_factory=list)
    """From the export's folder."""
    layouts: set[tuple[tuple[str, ...], float]] = field(default_factory=set)
    samples: int = 0
    events: Counter[str] = field(default_factory=Counter)
    resolution_uv: float = 0.0
    warnings: list[str] = field(default_factory=list)
    readme: list[str] = field(default_factory=list)


def export_recording(
    recording: Recording, to: str, out: Path | str | None = None, subject: str | None = None
) -> Export:
    """Export one recording that is in memory, as `export_sources` does."""
    return export_sources([source_of(recording)], to, out, subject)


def export_sources(
    sources: Sequence[Source],
    to: str,
    out: Path | str | None = None,
    subject: str | None = None,
    left_out: Collection[tuple[str, int, str]] = (),
    by_visit: bool = False,
) -> Export:
    """Write `sources` in one of `FORMATS` to the folder `out`, or to a new one in `EXPORTS`.

    `out` must be unused, or a BIDS data set of ours, which gains what it lacks. A `subject` takes
    the place of the recordings' own. `left_out` has the subject, visit and folder's name of each
    attempt that does not count. With `by_visit`, even a single block is named by its visit.
    """
    if to not in FORMATS:
        raise InputError(f"Cannot export to '{to}'. {suggest(to, FORMATS)}")
    if subject is not None:
        subject = _checked_subject(subject, sources)
        sources = [replace(source, subject=subject) for source in sources]
        left_out = {(subject, visit, name) for _, visit, name in left_out}
    parent = Path(out or EXPORTS).resolve()
    for path in (source.path for source in sources):
        if path and path.is_dir() and parent.is_relative_to(path.resolve()):
            raise InputError(f"{out or EXPORTS} is inside the session. Choose another with --out.")
    is_new = not (out and parent.exists())
    folder = parent if out else timestamped(EXPORTS, to).resolve()
    try:
        if not (was_interrupted := staging.is_half_moved(folder)):
            _require_usable(folder, to)
        with staging.claimed(folder):
            # Claiming has completed the interrupted export, which may be this very one.
            is_repeat = was_interrupted and to != "bids"
            if not is_repeat:
                _require_usable(folder, to)
            if to == "bids":
                plan, added = _add_to_data_set(sources, folder, left_out, by_visit)
            else:
                plan, added = _fill_folder(sources, folder, to, by_visit, is_repeat)
    except OSError as error:
        raise SynaptickError(
            f"Cannot write to {error.filename or folder}: {error.strerror or error}. "
            "Nothing was overwritten. Export again when that is mended."
        ) from error
    finally:
        if is_new:
            with suppress(OSError):  # It is empty only if the export failed.
                folder.rmdir()
    return _result(folder, to, plan, added)


def _checked_subject(subject: str, sources: Sequence[Source]) -> str:
    subject = subject.removeprefix("sub-")
    if not any(letter.isalnum() for letter in subject):
        raise InputError("Give the subject an ID of letters and digits.")
    if len(own := sorted({source.subject for source in sources if source.subject})) > 1:
        raise InputError(
            f"--subject would make one person of '{own[0]}' and '{own[1]}'. Export one subject "
            "at a time, each with its own --subject."
        )
    return subject


def _require_usable(folder: Path, to: str) -> None:
    if staging.is_unused(folder) or (to == "bids" and data_set.is_our_data_set(folder)):
        return
    reason = ", and is no BIDS data set that Synaptick can add to" if to == "bids" else ""
    raise InputError(f"{folder} already exists and is not empty{reason}. Choose another name.")


def _add_to_data_set(
    sources: Sequence[Source],
    folder: Path,
    left_out: Collection[tuple[str, int, str]],
    by_visit: bool,
) -> tuple[Plan, _Added]:
    held = data_set.DataSet(folder)
    plan = plan_places(sources, DEFAULT_SUBJECT, held.places, held.foreign, by_visit)
    # This refuses a table that cannot be added to, before anything has been written.
    plan.notes += held.prepare_tables(plan, left_out)
    readme = next(iter(sorted(folder.glob("README*"))), None)
    with staging.adding_to(folder) as draft:
        added = _write_recordings(plan, draft, "bids")
        held.write_description(draft, sources[0].stand_in)
        if readme is None:
            _write_readme(draft, sources[0].stand_in, ["", data_set.ABOUT, *added.readme])
    held.save_tables()
    if readme and added.readme:
        # The sidecars have the warnings too, so a README in another encoding can go without.
        with suppress(UnicodeDecodeError), readme.open("r+", encoding="utf-8") as text:
            text.read()
            text.write("".join(f"\n{line}" for line in added.readme))
    return plan, added


def _fill_folder(
    sources: Sequence[Source], folder: Path, to: str, by_visit: bool, is_repeat: bool
) -> tuple[Plan, _Added]:
    plan = plan_places(sources, by_visit=by_visit)
    with staging.comparing_with(folder) if is_repeat else staging.adding_to(folder) as draft:
        added = _write_recordings(plan, draft, to)
        _write_readme(draft, sources[0].stand_in, ["", *added.readme])
        if any(place.prefix for _, place in plan.new):
            _write_index(draft / INDEX_FILE, plan, added.files)
    return plan, added


def _write_recordings(plan: Plan, draft: Path, to: str) -> _Added:
    added = _Added()
    for source, place in plan.new:
        recording = replace(source.read(), subject=source.subject, stand_in=source.stand_in)
        added.layouts.add((recording.channels, recording.rate_hz))
        added.samples += len(recording.samples)
        added.events.update(event.name for event in recording.events)
        written = FORMATS[to](recording := with_events_inside(recording), draft, place)
        added.files.append(written.file.relative_to(draft))
        added.resolution_uv = max(added.resolution_uv, written.resolution_uv)
        notes = [*recording.warnings, *written.warnings]
        added.warnings += [f"{place.stem}: {note}" if place.run else note for note in notes]
        # In a study's data set, the sidecars say all that is not a warning.
        if notes or not (to == "bids" and source.study and place.run):
            facts = {"File": written.file.name, "Source": source.name, "Subject": place.subject}
            facts["Times"] = describe_onsets(recording)
            lines = [f"{name}: {fact}" for name, fact in facts.items() if fact]
            lines += [f"Warning: {note}" for note in notes]
            added.readme.append("".join(f"{one_line(line)}\n" for line in lines))
    return added


def _write_readme(draft: Path, stand_in: str, paragraphs: Sequence[str]) -> None:
    lines = [describe_stand_in(stand_in), *paragraphs]
    (draft / "README").write_text("\n".join(lines), encoding="utf-8", errors="replace")


def _write_index(file: Path, plan: Plan, files: Sequence[Path]) -> None:
    """List the files of a format that has no place for the visit, the condition or the answers."""
    rows = []
    for (source, place), path in zip(plan.new, files, strict=True):
        row = {"file": path.name} | place.origin.model_dump(exclude={"identity", "samples"})
        rows.append(row | (data_set.answer_cells(source.study, row) if source.study else {}))
    with file.open("w", encoding="utf-8", errors="replace", newline="") as text:
        writer = csv.DictWriter(text, list({name: None for row in rows for name in row}))
        writer.writeheader()
        for row in rows:
            writer.writerow({k: guard_cell(v) if isinstance(v, str) else v for k, v in row.items()})


def _result(folder: Path, to: str, plan: Plan, added: _Added) -> Export:
    places = [place for _, place in (*plan.new, *plan.present)]
    new_files = tuple(folder / file for file in added.files)
    files = (*new_files, *(folder / place.header for _, place in plan.present))
    channels, rate_hz = next(iter(added.layouts)) if len(added.layouts) == 1 else (None, None)
    return Export(
        folder=folder,
        format=to,
        file=files[0],
        subject=places[0].subject,
        files=files,
        added=new_files,
        subjects={p.origin.subject: p.subject for p in places if p.origin.subject and p.subject},
        stand_in=places[0].origin.stand_in,
        channels=channels,
        rate_hz=rate_hz,
        samples=added.samples,
        events=dict(added.events),
        resolution_uv=added.resolution_uv,
        warnings=(*added.warnings, *plan.notes),
    )
