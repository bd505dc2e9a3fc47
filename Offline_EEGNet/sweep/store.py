"""A sweep's folder: a file for each finished job, so that running it again does only the rest."""

import json
import os
import tempfile
from dataclasses import asdict
from pathlib import Path

from main.support.atomic import replacing
from main.support.errors import InputError, SynaptickError
from main.support.locations import OUTPUT_ROOT, timestamped
from main.support.stored_json import DamagedError, JsonFormat
from Offline_EEGNet.output import check_output
from Offline_EEGNet.sweep.job import FoldJob, FoldScore

SWEEPS = OUTPUT_ROOT / "sweeps"
_MARKER = "sweep.json"
_SWEEP = JsonFormat("sweep", "Choose another folder.", "synaptick-sweep", version=1)
_JOB = JsonFormat("sweep's job", "It will be done again.", version=None)


def check_folder(out: Path | None) -> None:
    """Refuse anything but a new, an empty or a sweep's own folder. Creates nothing."""
    if out is None:
        return
    if not os.path.isfile(out / _MARKER):  # noqa: PTH113 (Path.is_file raises on some paths)
        check_output(out)
        return
    try:
        _SWEEP.read(out / _MARKER)
    except DamagedError as error:
        raise InputError(
            f"{out} is not empty and is not a sweep's folder. Choose another name."
        ) from error


class SweepStore:
    """A sweep's folder, newly created or that of an earlier sweep."""

    def __init__(self, out: Path | None) -> None:
        check_folder(out)
        self.folder = (out or timestamped(SWEEPS, "sweep")).absolute()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not (self.folder / _MARKER).exists():
                self.write(_MARKER, json.dumps(_SWEEP.header()))
            (self.folder / "jobs").mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder / "jobs").close()
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Choose another."
            ) from error

    def load(self, job: FoldJob) -> FoldScore | None:
        """Read a job's score. Return None if it is missing, damaged or lacks its baselines."""
        try:
            score = _JOB.load(self.folder / "jobs" / f"{job.key}.json", FoldScore)
        except DamagedError:
            return None
        return None if job.with_baselines and not score.baselines else score

    def save(self, job: FoldJob, score: FoldScore) -> None:
        about = {
            "fold": job.fold,
            "recordings": [str(item.path) for item in job.config.recording_list.recordings],
            "options": job.config.options.model_dump(),
        }
        self.write(f"jobs/{job.key}.json", json.dumps(asdict(score) | about, indent=1))

    def write(self, name: str, text: str) -> None:
        """Write a file atomically, since the power may fail or two sweeps share the folder."""
        path = self.folder / name
        try:
            with replacing(path) as file:
                file.write(text.encode(errors="replace"))
        except OSError as error:
            raise SynaptickError(
                f"Cannot write {path}: {error.strerror}. Put that right, and run the sweep again "
                "with the same --out: the finished jobs are kept."
            ) from error
