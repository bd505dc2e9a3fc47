"""CORTEX's data sets: bare float32 samples, alone or in a folder with `spec.yaml`."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, Problems
from main.support.schema import FirstProblems, YamlSection
from main.support.yaml_file import Entry, format_yaml, read_yaml
from modules.recordings.options import MAX_RATE_HZ

SUFFIX = ".float32"
SPEC = "spec.yaml"
SAMPLE_TYPE = np.dtype("<f4")
MAX_CHANNELS = 1024
MAX_BYTES = 1 << 30
MAX_WINDOWS = 1_000_000

_RUN = re.compile(r"\s*([0-9]{1,9})\s*[xX\u00d7]\s*([0-9]{1,9})\s*")


@dataclass(frozen=True)
class DatasetLayout:
    """What a file of bare samples cannot say of itself."""

    channels: int = 64
    rate_hz: float = 160.0
    window_length: int = 160

    def __post_init__(self) -> None:
        if not 1 <= self.channels <= MAX_CHANNELS:
            raise InputError(f"Give 1 to {MAX_CHANNELS} channels, not {self.channels}.")
        if not 0 < self.rate_hz <= MAX_RATE_HZ:
            raise InputError(
                f"Give a rate above 0 and at most {MAX_RATE_HZ:.0f} Hz, not {self.rate_hz:g}."
            )
        if self.window_length < 2:
            raise InputError(f"A window holds 2 samples or more, not {self.window_length}.")


@dataclass(frozen=True, eq=False)
class DatasetFile:
    """One file of a data set."""

    path: Path
    samples: NDArray[np.float32]
    """(samples, channels), microvolts."""
    labels: NDArray[np.int64] | None = None
    """Of its first windows."""


@dataclass(frozen=True, eq=False)
class Float32Dataset:
    layout: DatasetLayout
    parts: tuple[DatasetFile, ...]


def is_float32_dataset(path: Path) -> bool:
    """Recognise a data set by its name, since bare samples have no header."""
    return path.suffix.lower() == SUFFIX or path.name == SPEC or (path / SPEC).is_file()


def parse_labels(pattern: str) -> NDArray[np.int64]:
    """Expand runs of labels: `2x0,1x1` gives [0, 0, 1]."""
    counts, labels = [], []
    for text in pattern.strip().removesuffix(",").split(","):
        if not (run := _RUN.fullmatch(text)) or not int(run[1]):
            raise InputError(
                f"'{text.strip()[:40]}' is not a run of labels. Write COUNTxLABEL, with a count "
                "above 0, as in 100x0,100x1."
            )
        counts.append(int(run[1]))
        labels.append(int(run[2]))
    if sum(counts) > MAX_WINDOWS:
        raise InputError(f"The labels add up to {sum(counts):,}; the limit is {MAX_WINDOWS:,}.")
    return np.repeat(np.array(labels, np.int64), counts)


def read_dataset(
    path: Path,
    channels: int | None = None,
    rate_hz: float | None = None,
    window_length: int | None = None,
) -> Float32Dataset:
    """Read a bare file, a folder or its `spec.yaml`. What is given must agree with the folder."""
    given = {"channels": channels, "rate_hz": rate_hz, "window_length": window_length}
    told = {name: value for name, value in given.items() if value is not None}
    if not path.is_dir() and path.name != SPEC:
        layout = DatasetLayout(**told)  # type: ignore[arg-type]
        _require_size(path, [path])
        return Float32Dataset(layout, (DatasetFile(path, _read_samples(path, layout.channels)),))
    spec = path / SPEC if path.is_dir() else path
    layout, listed = _read_spec(spec, told)
    _require_size(spec, [file for file, _ in listed])
    parts = (
        DatasetFile(file, _read_samples(file, layout.channels), labels) for file, labels in listed
    )
    return Float32Dataset(layout, tuple(parts))


def write_dataset(folder: Path, samples: NDArray, layout: DatasetLayout) -> Path:
    """Write (samples, channels) and their `spec.yaml` into `folder`. Gives the samples' file."""
    file = folder / f"data{SUFFIX}"
    spec = {
        "format": {
            "channels": layout.channels,
            "sample_rate_hz": layout.rate_hz,
            "window_length": layout.window_length,
        },
        "recordings": [{"path": file.name}],
    }
    with file.open("xb") as out:
        out.write(np.ascontiguousarray(samples, SAMPLE_TYPE).data)
    with (folder / SPEC).open("x", encoding="utf-8") as text:
        text.write(format_yaml(spec))
    return file


def _require_size(owner: Path, files: list[Path]) -> None:
    for file in files:
        if not file.is_file():
            raise InputError(f"There is no file {file}. Check the path.")
    if (size := sum(file.stat().st_size for file in files)) > MAX_BYTES:
        raise InputError(f"{owner} has {size:,} bytes of samples; the limit is {MAX_BYTES:,}.")


def _read_samples(path: Path, channels: int) -> NDArray[np.float32]:
    size, row = path.stat().st_size, channels * SAMPLE_TYPE.itemsize
    if not size:
        raise InputError(f"{path} is empty.")
    if size % row:
        raise InputError(
            f"{path} has {size:,} bytes, which do not divide into samples of {channels} float32 "
            f"channels ({row} bytes each). Give its channel count with --channels or in {SPEC}; "
            "if that is right, the file is cut."
        )
    try:
        return np.fromfile(path, SAMPLE_TYPE).astype(np.float32, copy=False).reshape(-1, channels)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _read_spec(
    spec: Path, told: dict[str, float]
) -> tuple[DatasetLayout, list[tuple[Path, NDArray[np.int64] | None]]]:
    """Read the layout and the files. Unknown keys are allowed, since CORTEX writes many."""
    problems = FirstProblems()
    tree = YamlSection(read_yaml(spec, problems), SPEC, problems)
    stated = _stated_layout(tree.section("format"), problems)
    items = tree.get("recordings")
    if not items.value:
        problems.add(items.place, f"no recordings are listed. Add 'recordings: [FILE{SUFFIX}]'.")
    problems.raise_if_any()
    for name, value in told.items():
        if stated.setdefault(name, value) != value:
            raise InputError(
                f"{spec} states {name} {stated[name]:g}, but {value:g} was given. Leave that out."
            )
    entries = items.value if isinstance(items.value, list) else [items]
    listed = [_listed_file(spec.parent, item, problems) for item in entries]
    problems.raise_if_any()
    try:
        return DatasetLayout(**stated), listed  # type: ignore[arg-type]
    except InputError as error:
        raise InputError(f"{tree.get('format').place}: {error}") from error


def _stated_layout(form: YamlSection, problems: Problems) -> dict[str, float]:
    # Without these two, a misspelt key would silently scramble the channels or the spectrum.
    for key in ("channels", "sample_rate_hz"):
        if form.get(key).value is None:
            problems.add(form.place, f"'format' has no '{key}'. Add it.")
    stated: dict[str, float] = {"channels": form.whole_number("channels", 1, 1)}
    if form.get("window_length").value is not None:
        stated["window_length"] = form.whole_number("window_length", 2, 2)
    rate = form.text("sample_rate_hz", "1")
    try:
        stated["rate_hz"] = float(rate.value)
    except ValueError:
        stated["rate_hz"] = math.nan
    if not math.isfinite(stated["rate_hz"]):
        problems.add(rate.place, f"'sample_rate_hz' must be a number, not {rate.value[:40]}.")
    for key, expected in (("dtype", "float32"), ("byte_order", "little_endian")):
        if (found := form.text(key, expected)).value.lower() != expected:
            problems.add(found.place, f"'{key}' must be {expected}, not {found.value[:40]}.")
    return stated


def _listed_file(
    folder: Path, item: Entry, problems: Problems
) -> tuple[Path, NDArray[np.int64] | None]:
    if not isinstance(item.value, dict):
        item = Entry({"path": item}, item.place)
    keys = YamlSection(item, "a recording", problems)
    if not (name := keys.text("path", "").value.strip()):
        problems.add(item.place, "a recording has no 'path'. Add it.")
    labels, pattern = None, keys.get("label_pattern")
    if pattern.value is not None:
        try:
            labels = parse_labels(",".join(run.value for run in keys.names("label_pattern")))
        except InputError as error:
            problems.add(pattern.place, str(error))
    return folder / name.replace("\\", "/"), labels
