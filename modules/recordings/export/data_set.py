"""A BIDS data set that exports add to: what it holds, its description, and its tables.

Each recording's sidecar says where it came from, so the files themselves are the only record.
"""

from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from datetime import timezone
from importlib import metadata
from pathlib import Path
from typing import Any

from main.support.errors import InputError
from modules.recordings.export.bids_run import json_bytes
from modules.recordings.export.bids_table import SharedTable, table_cell
from modules.recordings.export.common import describe_stand_in
from modules.recordings.export.places import Origin, Place, Plan
from modules.recordings.export.sources import Source, StudyFacts
from modules.recordings.formats import bids
from modules.recordings.text.cells import SidecarError

ABOUT = """\
This is a BIDS data set of raw, unfiltered EEG, exported by Synaptick.

- participants.tsv has a row a subject, with the order of the conditions.
- A visit is a ses- folder. Its scans.tsv has a row a recording, with the step, the condition and
  the answers to any questions. Leave out a recording that it calls superseded.
- A recording's events.tsv has the cues and outcomes. Its stim.tsv.gz has the cursor and the target
  at each sample of the EEG.
- The JSON file beside each table describes its columns.
"""
_GENERATOR = "Synaptick"
_YES_OR_NO = {"true": "yes", "false": "no"}
_COLUMNS: dict[str, dict[str, Any]] = {
    "synaptick_id": {"Description": "The subject's ID in Synaptick, as in the study's table."},
    "stand_in": {
        "Description": "Whether the EEG is from a stand-in, such as a simulated subject.",
        "Levels": _YES_OR_NO,
    },
    "condition_order": {
        "Description": "The condition of each exported block, in the order in which they were "
        "done. A semicolon separates visits."
    },
    "acq_time": {"Description": "When the recording began, in UTC."},
    "protocol": {"Description": "The name of the visit's protocol."},
    "step": {"Description": "The name of the protocol's step."},
    "order": {
        "Description": "The block's place in the visit, from 1. In a visit with conditions, it is "
        "n/a for a block without one."
    },
    "condition": {"Description": "The real name of the block's condition."},
    "accepted": {
        "Description": "Whether the block counts only because the operator accepted it, after it "
        "was cut short or halted.",
        "Levels": _YES_OR_NO,
    },
    bids.SUPERSEDED: {
        "Description": "Whether the recording no longer counts, because its block was redone or a "
        "longer export of it was added. Leave these out of an analysis.",
        "Levels": _YES_OR_NO,
    },
}
_STUDY_COLUMNS = ("protocol", "step", "order", "condition", "accepted")
_KEYS = ("filename", "participant_id")


def is_our_data_set(root: Path) -> bool:
    """Tell whether an export made this data set, whatever its owner has changed since."""
    with suppress(SidecarError, TypeError, KeyError):
        makers = bids.read_json(root / bids.DESCRIPTION)["GeneratedBy"]
        if any(maker["Name"] == _GENERATOR for maker in makers):
            return True
    return (root / bids.DESCRIPTION).is_file() and any(map(_place_of, bids.recordings_in(root)))


def _place_of(file: Path) -> Place | None:
    """Read the place of one of our recordings. Anyone else's has none."""
    sidecar = file.with_suffix(".json")
    try:
        stored = bids.read_json(sidecar).get(bids.ORIGIN_KEY) if sidecar.exists() else None
        if stored is None:
            return None
        parts = dict(part.split("-", 1) for part in bids.entities_of(file))
        run = int(parts["run"]) if "run" in parts else None
        origin = Origin.model_validate(stored)
        return Place(origin, parts["sub"], parts.get("ses"), parts["task"], run)
    except (SidecarError, ValueError, KeyError) as error:
        raise InputError(
            f"Cannot tell which recording {file} is, because its name or {sidecar.name} is "
            "damaged. Restore it, or export to a new folder."
        ) from error


class DataSet:
    """The data set in `root`, which may be empty as yet."""

    def __init__(self, root: Path) -> None:
        self.root = root
        found = {file: _place_of(file) for file in bids.recordings_in(root)}
        self.places = sorted(filter(None, found.values()), key=lambda place: place.run or 0)
        self.foreign = {bids.subject_of(file) or "" for file in found if not found[file]}
        """The labels of recordings that someone else added."""
        self._participants = SharedTable(root / "participants.tsv", "participant_id")
        self._scans: dict[Path, SharedTable] = {}

    def write_description(self, draft: Path, stand_in: str) -> None:
        """Describe a new data set. From then on the file is its owner's."""
        if not (self.root / bids.DESCRIPTION).exists():
            description = {
                "Name": describe_stand_in(stand_in),
                "BIDSVersion": "1.9.0",
                "DatasetType": "raw",
                "GeneratedBy": [{"Name": _GENERATOR, "Version": metadata.version("synaptick")}],
            }
            (draft / bids.DESCRIPTION).write_bytes(json_bytes(description))

    def prepare_tables(self, plan: Plan, left_out: Collection[tuple[str, int, str]]) -> list[str]:
        """Bring the tables up to date in memory, and name the recordings that no longer count.

        `left_out` has the subject, visit and folder's name of each attempt that does not count.
        """
        places, notes = [*self.places, *(place for _, place in plan.new)], []
        sources = {place.stem: source for source, place in (*plan.present, *plan.new)}
        longest: dict[str, int] = defaultdict(int)
        for origin in (place.origin for place in places):
            longest[origin.identity] = max(longest[origin.identity], origin.samples)
        counting = defaultdict(list)
        for place in places:
            table, row, origin = self._scans_of(place), f"eeg/{place.header.name}", place.origin
            source = sources.get(place.stem)
            _fill_scan(table, row, origin, source)
            was_marked = (table.get(row, bids.SUPERSEDED) or "").lower() == "true"
            is_redone = (origin.subject, origin.visit, origin.source) in left_out
            is_superseded = is_redone or origin.samples < longest[origin.identity]
            if is_superseded and not was_marked:
                notes.append(
                    f"{place.stem} has been redone or continued since it was exported. Its files "
                    "stay, and scans.tsv marks it as superseded."
                )
            # Only the subject's folder can say that a recording counts again.
            is_superseded |= was_marked and not (source and source.study)
            table.set(row, bids.SUPERSEDED, is_superseded, _COLUMNS[bids.SUPERSEDED])
            if not is_superseded:
                counting[place.subject].append(origin)
        for label, origin in {place.subject: place.origin for place in places}.items():
            self._fill_participant(f"sub-{label}", origin, counting[label])
        return notes

    def save_tables(self) -> None:
        for table in (*self._scans.values(), self._participants):
            table.save()

    def _scans_of(self, place: Place) -> SharedTable:
        folder = place.visit_folder
        if folder not in self._scans:
            file = self.root / folder / "_".join((*folder.parts, "scans.tsv"))
            self._scans[folder] = SharedTable(file, "filename")
        return self._scans[folder]

    def _fill_participant(self, row: str, origin: Origin, counting: Sequence[Origin]) -> None:
        table = self._participants
        table.fill(row, "synaptick_id", origin.subject, _COLUMNS["synaptick_id"])
        table.fill(row, "stand_in", bool(origin.stand_in), _COLUMNS["stand_in"])
        blocks = {(each.visit, each.order, each.condition) for each in counting if each.condition}
        visits = defaultdict(list)
        for visit, _, condition in sorted(blocks):
            visits[visit].append(condition)
        order = "; ".join(", ".join(conditions) for conditions in visits.values())
        table.set(row, "condition_order", order, _COLUMNS["condition_order"])


def _fill_scan(table: SharedTable, row: str, origin: Origin, source: Source | None) -> None:
    # A time that the owner has taken out, to hide the date, is not put back.
    is_new = table.get(row, bids.SUPERSEDED) is None
    if is_new and source and source.started:
        started = f"{source.started.astimezone(timezone.utc):%Y-%m-%dT%H:%M:%S.%f}Z"
        table.fill(row, "acq_time", started, _COLUMNS["acq_time"])
    for column in _STUDY_COLUMNS if origin.visit else ():
        table.fill(row, column, getattr(origin, column), _COLUMNS[column])
    if source and source.study:
        for name, answer in answer_cells(source.study, (*_COLUMNS, *_KEYS)).items():
            question = source.study.questions.get(name.removeprefix("answer."), {})
            table.fill(row, name, answer, _describe_question(name, question))


def answer_cells(study: StudyFacts, taken: Collection[str]) -> dict[str, int | float | str | None]:
    """Give each question a column. It has the question's name, unless that is `taken`."""
    names = dict.fromkeys([*study.questions, *study.answers])
    return {f"answer.{name}" if name in taken else name: study.answers.get(name) for name in names}


def _describe_question(name: str, question: Mapping[str, Any]) -> dict[str, Any]:
    text = f"The answer, after the block, to the question: {question.get('text', name)}"
    if choices := question.get("choices"):
        return {"Description": text, "Levels": {table_cell(str(c)): str(c) for c in choices}}
    if scale := question.get("scale"):
        labels = [f" ({label})" for label in question.get("labels") or ()] or ["", ""]
        text += f" The scale runs from {scale[0]}{labels[0]} to {scale[-1]}{labels[-1]}."
    return {"Description": text}
