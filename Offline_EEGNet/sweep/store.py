"""A sweep's folder: a file for each finished job, so that running it again does only the rest."""

import json
import os
import tempfile
from dataclasses import asdict
from pathlib import Path

from main.errors import InputError, SynaptickError
from main.format_version import VERSION_KEY, check_version
from main.locations import OUTPUT_ROOT, timestamped
from main.storage.atomic import replacing
from Offline_EEGNet.output import check_output
from Offline_EEGNet.sweep.job import FoldScore, Job

SWEEPS = OUTPUT_ROOT / "sweeps"
FORMAT, FORMAT_VERSION = "synaptick-sweep", 1
_MARKER = "sweep.json"
_MAX_BYTES = 1 << 22


def check_folder(out: Path | None) -> None:
    """Refuse anything but a new, an empty or a sweep's own folder. Creates nothing."""
    if out is None:
        return
    if not os.path.isfile(out / _MARKER):  # noqa: PTH113 (Path.is_file raises on some paths)
        check_output(out)
        return
    marker = _read_json(out / _MARKER)
    if marker.get("format") != FORMAT:
        raise InputError(f"{out} is not empty and is not a sweep's folder. Choose another name.")
    check_version(marker.get(VERSION_KEY), FORMAT_VERSION, out / _MARKER)


class SweepStore:
    """Creates the folder, or opens that of an earlier sweep."""

    def __init__(self, out: Path | None) -> None:
        check_folder(out)
        self.folder = (out or timestamped(SWEEPS, "sweep")).absolute()
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            if not (self.folder / _MARKER).exists():
                self.write(_MARKER, json.dumps({"format": FORMAT, VERSION_KEY: FORMAT_VERSION}))
            (self.folder / "jobs").mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=self.folder / "jobs").close()
        except OSError as error:
            raise InputError(
                f"Cannot write to {self.folder}: {error.strerror}. Choose another."
            ) from error

    def load(self, job: Job) -> FoldScore | None:
        """None if the job is not done, lacks the baselines it owes, or has a damaged file."""
        saved = _read_json(self.folder / "jobs" / f"{job.key}.json")
        accuracy, baselines = saved.get("accuracy", ""), saved.get("baselines")
        if not isinstance(baselines, dict) or (job.with_baselines and not baselines):
            return None
        shares = (accuracy, *baselines.values())
        is_sound = all(isinstance(share, float) and 0 <= share <= 1 for share in shares)
        return FoldScore(accuracy, baselines) if is_sound else None

    def save(self, job: Job, score: FoldScore) -> None:
        about = {
            "fold": job.fold,
            "recordings": [str(item.path) for item in job.config.recording_list.recordings],
            "options": job.config.options.model_dump(),
        }
        self.write(f"jobs/{job.key}.json", json.dumps(asdict(score) | about, indent=1))

    def write(self, name: str, text: str) -> None:
        """Whole or not at all, even if the power fails or two sweeps share the folder."""
        path = self.folder / name
        try:
            with replacing(path) as file:
                file.write(text.encode(errors="replace"))
        except OSError as error:
            raise SynaptickError(
                f"Cannot write {path}: {error.strerror}. Put that right, and run the sweep again "
                "with the same --out: the finished jobs are kept."
            ) from error


def _read_json(path: Path) -> dict:
    """Empty for anything but a small file that holds a JSON object."""
    try:
        with path.open("rb") as file:
            content = json.loads(file.read(_MAX_BYTES))
    except (OSError, ValueError, RecursionError):
        return {}
    return content if isinstance(content, dict) else {}
