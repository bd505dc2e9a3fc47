"""The one way to open a file of EEG, whatever its format."""

import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import asdict, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from main.session import LOGFILE
from main.support.errors import InputError
from modules.channels import channel_key, match_channels
from modules.filtering.mains import true_mains
from modules.recordings.formats import bci2000, bids, brainvision, edf, eeglab, fif, xdf
from modules.recordings.formats.bids_task import has_task
from modules.recordings.formats.failures import read_explaining_failures
from modules.recordings.marks import with_gdf_rejections
from modules.recordings.options import MAX_RATE_HZ, OPTION_NAMES, options_from_values
from modules.recordings.quality import quality_warnings, require_microvolts, some_of
from modules.recordings.recording import Event, Reader, ReadOptions, Recording
from modules.recordings.session.read import read_session
from modules.recordings.stand_in_mark import with_exported_facts, with_stand_in
from modules.recordings.text.file import GZIP_MAGIC, check_gzip, looks_like_text
from modules.recordings.text.read import read_text_recording

_HEAD_BYTES = 4096
_ARCHIVES = (b"PK\x03\x04", GZIP_MAGIC)
_NUMPY = re.compile(rb"\x93NUMPY|PK\x03\x04.{26}[^\0]{1,200}\.npy", re.S)
_OPENVIBE = re.compile(rb"\x1a\x45\xdf\xa3.{0,40}OpenViBE", re.S)
_CHANNEL_OPTIONS = ("unit", "marker_column", "eeg_columns")
_XDF_OPTIONS = ("stream", "marker_stream", "marker_offset_s")
_SESSION_SUFFIXES = (".bin", ".yaml", ".json", ".npz")


class _Format(NamedTuple):
    title: str
    read: Reader
    options: tuple[str, ...] = _CHANNEL_OPTIONS
    """Those that `read` acts on."""


_BRAINVISION = _Format("BrainVision", brainvision.read_brainvision)
_EEGLAB = _Format("EEGLAB", eeglab.read_eeglab)
_SESSION = _Format("session", read_session, ("rate_hz", "unit", "channel_names"))
_TEXT = _Format(
    "text", read_text_recording, tuple({*OPTION_NAMES} - {*_XDF_OPTIONS, "channel_names"})
)
_FIF = _Format("FIF", fif.read_fif)
_BY_FIRST_BYTES = (
    (edf.is_edf, _Format("EDF", edf.read_edf)),
    (edf.is_bdf, _Format("BDF", partial(edf.read_edf, kind="bdf"))),
    (edf.is_gdf, _Format("GDF", edf.read_gdf)),
    (fif.is_fif, _FIF),
    (brainvision.is_header, _BRAINVISION),
    (eeglab.is_matlab, _EEGLAB),
    (bci2000.is_bci2000, _Format("BCI2000", bci2000.read_bci2000)),
    (xdf.is_xdf, _Format("XDF", xdf.read_xdf, (*_CHANNEL_OPTIONS, "rate_hz", *_XDF_OPTIONS))),
)


def read_recording(path: Path | str, options: ReadOptions | None = None) -> Recording:
    """Read a file or a session, recognised by its content and not by its name.

    Parameters
    ----------
    path : path
        A file of EEG, a session's folder or a BIDS folder.
    options : ReadOptions, optional
        What the file leaves unsaid, such as its rate or unit.

    Returns
    -------
    Recording
        Its samples have the shape (samples, channels), in microvolts.
    """
    options = options_from_values(asdict(options or ReadOptions()))
    try:
        form, path = _recognize(bids.recording_at(Path(path)))
        _refuse_foreign_options(path, form, options)
        if form in (_TEXT, _FIF):
            check_gzip(path)
        read = form.read
        if form not in (_TEXT, _SESSION):
            read = partial(read_explaining_failures, form.title, form.read)
        recording = with_stand_in(bids.read_with_sidecars(path, options, read), path)
    except OSError as error:
        raise InputError(f"Cannot read {error.filename or path}: {error.strerror}.") from error
    return _finished(recording, path, form, options)


def read_mne(source: Any, options: ReadOptions | None = None) -> Recording:
    """Read MNE's `Raw` or `Epochs` exactly as the FIF file that it would save is read."""
    import mne

    options = options or ReadOptions()
    convert: Callable[[Any, Path, ReadOptions], Recording]
    if isinstance(source, mne.BaseEpochs):
        convert, path = fif.from_epochs, Path(source.filename or "the MNE Epochs")
        if not source.preload:  # Loading drops the bad epochs, which must not change the caller's.
            with mne.use_log_level("error"):
                source = source.copy().load_data()
    else:
        convert = fif.from_continuous
        path = Path(next(filter(None, source.filenames), "the MNE Raw"))
    _refuse_foreign_options(path, _FIF, options)
    recording = convert(source, path, options)
    recording = with_exported_facts(recording, source.info["description"] or "")
    return _finished(recording, path, _FIF, options)


def checked_recording(recording: Recording, name: str = "the recording") -> Recording:
    """Check a recording from memory as one from a file is checked. `name` is for messages."""
    path = Path(recording.path or name)
    try:
        samples, rate_hz = np.asarray(recording.samples, np.float32), float(recording.rate_hz)
        events = tuple(Event(str(n), float(at), float(s)) for n, at, s in recording.events)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{path} needs numbers for its samples and rate, and each event as "
            f"(name, onset_s, duration_s): {error}."
        ) from error
    channels = tuple(map(str, recording.channels))
    if samples.shape[1:] != (len(channels),):
        raise InputError(
            f"{path} names {len(channels)} channels, so its samples must have the shape "
            f"(samples, {len(channels)}), not {samples.shape}."
        )
    plain = replace(recording, samples=samples, channels=channels, rate_hz=rate_hz, events=events)
    plain = replace(plain, path=path, format=recording.format or "memory")
    if has_task(plain) and not _is_as_stored(plain, path):
        # The task's own records, from which a session's labels come, no longer line up with it.
        plain = replace(plain, format="memory")
    checked = _finished(plain, path, _FIF, ReadOptions())
    if not recording.format:  # One that was read has been checked, or had its unit given.
        require_microvolts(checked)
    return replace(checked, warnings=tuple(dict.fromkeys(checked.warnings)))


def _is_as_stored(recording: Recording, path: Path) -> bool:
    stored = read_recording(path)
    return (len(stored.samples), stored.events) == (len(recording.samples), recording.events)


def _finished(recording: Recording, path: Path, form: _Format, options: ReadOptions) -> Recording:
    _check(path, recording)
    if "rate_hz" not in form.options:
        _require_rate(path, recording.rate_hz, options.rate_hz)
    events = [event for event in recording.events if math.isfinite(sum(event[1:]))]
    notes = list(recording.warnings)
    if broken := len(recording.events) - len(events):
        notes.append(f"Marks left out, because their times are not numbers: {broken}.")
    names = None if "channel_names" in form.options else options.channel_names
    channels = _channel_names(path, recording.channels, names, notes)
    events = with_gdf_rejections(events, recording.rate_hz, recording.duration_s)
    recording = replace(
        _renamed(recording, recording.channels, channels),
        events=tuple(sorted(events, key=lambda event: event.onset_s)),
        other_marks=tuple(
            tuple(with_gdf_rejections(marks, recording.rate_hz, recording.duration_s))
            for marks in recording.other_marks
        ),
        format=recording.format or form.title.lower(),
        mains_hz=true_mains(recording.mains_hz, recording.samples, recording.rate_hz),
    )
    return replace(recording, warnings=(*notes, *quality_warnings(recording)))


def _renamed(recording: Recording, old: Sequence[str], new: Sequence[str]) -> Recording:
    """Call the channels `old` by the names `new`, in every fact. Facts of other channels go."""
    pairs = list(zip(old, new, strict=True))
    return replace(
        recording,
        channels=tuple(new),
        bad_channels=tuple(name for was, name in pairs if was in recording.bad_channels),
        late_channels=tuple(name for was, name in pairs if was in recording.late_channels),
        muted=tuple(
            span._replace(name=name)
            for span in recording.muted
            for was, name in pairs
            if was == span.name
        ),
    )


def with_channels(
    recording: Recording, options: ReadOptions, channels: Sequence[str] | None
) -> Recording:
    """Pick channels, and read the file again for any that was left out as not being EEG."""
    missing = {*map(channel_key, channels or ())} - {*map(channel_key, recording.channels)}
    if missing and recording.path and not (options.eeg_columns or options.channel_names):
        with suppress(InputError):  # The file lacks it, which `pick_channels` says best.
            named = replace(options, eeg_columns=tuple(channels or ()))
            again = read_recording(recording.path, named)
            # A heading may have a prefix, as EEG.AF3 has, that its channel's name lacks.
            pairs = zip(channels or (), again.channels, strict=False)
            names = tuple(asked if asked.endswith(f".{own}") else own for asked, own in pairs)
            return pick_channels(_renamed(again, again.channels, names), channels)
    return pick_channels(recording, channels)


def pick_channels(recording: Recording, channels: Sequence[str] | None) -> Recording:
    """Keep `channels`, in that order and spelled that way, or all if none are named."""
    if not channels:
        return recording
    columns = match_channels(channels, recording.channels, str(recording.path or "The recording"))
    if repeated := [name for i, name in enumerate(channels) if columns[i] in columns[:i]]:
        raise InputError(f"The channel '{repeated[0]}' is listed twice. Remove one.")
    picked = _renamed(recording, [recording.channels[column] for column in columns], channels)
    # A channel that is asked for by name is wanted, whatever a data set thinks of it.
    return replace(picked, samples=recording.samples.take(columns, axis=1), bad_channels=())


def _recognize(path: Path) -> tuple[_Format, Path]:
    """The format, and the file or folder to open: another one, if `path` is only a part."""
    if path.is_dir():
        return _SESSION, path
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is not a file. Name one recording.")
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    for recognizes, form in _BY_FIRST_BYTES:
        if recognizes(head):
            return form, path
    if header := brainvision.header_beside(path, head):
        return _BRAINVISION, header
    if data_set := eeglab.set_beside(path):
        return _EEGLAB, data_set
    is_session_file = path.suffix in _SESSION_SUFFIXES or path.name == LOGFILE
    if is_session_file and (path.parent / "eeg.bin").is_file():
        return _SESSION, path.parent
    _require_text(path, head)
    return _TEXT, path


def _require_text(path: Path, head: bytes) -> None:
    if not head:
        raise InputError(f"{path} is empty.")
    if _NUMPY.match(head):
        raise InputError(
            f"{path} holds NumPy arrays, which do not say what their channels, rate and marks "
            f"are. Save {eeglab.SAVE_INSTEAD}"
        )
    if _OPENVIBE.match(head):
        raise InputError(
            f"{path} is in OpenViBE's own format, which cannot be read. Save it as CSV with "
            "OpenViBE's CSV File Writer box, or with its openvibe-convert program."
        )
    is_packed_text = head.startswith(GZIP_MAGIC) and looks_like_text(head)
    if head.startswith(_ARCHIVES) and not is_packed_text:
        raise InputError(f"{path} is an archive or a workbook. Unpack it, or save it as CSV.")
    if not looks_like_text(head):
        known = ", ".join(form.title for _, form in _BY_FIRST_BYTES)
        raise InputError(
            f"{path} is not a recording in a format that can be read ({known}, text or a session). "
            "A file of bare samples needs its .vhdr or .set file beside it."
        )


def _refuse_foreign_options(path: Path, form: _Format, options: ReadOptions) -> None:
    # A rate can be checked against any file's, and any file's channels renamed.
    known = (*form.options, "rate_hz", "channel_names")
    given = [name for name, value in asdict(options).items() if value is not None]
    if foreign := [name for name in given if name not in known]:
        raise InputError(
            f"{path} is in the {form.title} format, to which {' and '.join(foreign)} cannot "
            "apply. Leave that out."
        )


def _check(path: Path, recording: Recording) -> None:
    if not recording.samples.size:
        raise InputError(f"{path} holds no samples.")
    if not 1 / MAX_RATE_HZ <= recording.rate_hz <= MAX_RATE_HZ:
        raise InputError(f"{path} is damaged: its rate is {recording.rate_hz:g} Hz.")


def _require_rate(path: Path, stated: float, given: float | None) -> None:
    if given is not None and not math.isclose(given, stated, rel_tol=1e-5):
        raise InputError(
            f"{path} states a rate of {stated:g} Hz, but rate_hz is {given:g}. Leave rate_hz out."
        )


def _channel_names(
    path: Path, own: tuple[str, ...], given: tuple[str, ...] | None, notes: list[str]
) -> tuple[str, ...]:
    if given is not None:
        if len(given) != len(own):
            raise InputError(
                f"{path} has {len(own)} EEG channels ({some_of(own)}), but channel_names gives "
                f"{len(given)}. Give one name for each."
            )
        return given
    counts = Counter(own)
    if repeated := [name for name, count in counts.items() if count > 1]:
        notes.append(f"Numbered, because several channels share the name: {some_of(repeated)}.")
    return tuple(name if counts[name] == 1 else f"{name}-{i}" for i, name in enumerate(own, 1))
