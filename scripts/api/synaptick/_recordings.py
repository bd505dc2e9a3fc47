"""Recordings: from a file, from MNE or from an array."""

import sys
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from main.support.errors import InputError, suggest
from main.support.locations import DEMO_DATA
from modules.recordings import recording
from modules.recordings.options import OPTION_NAMES, options_from_values
from modules.recordings.reader import checked_recording, read_mne, read_recording
from scripts.report.page import notebook_html
from scripts.report.recording_text import describe_recording, recording_size
from synaptick._arguments import as_path, single_threaded_blas, warn

DEMO_RECORDING = DEMO_DATA / "recording.edf"
"""30 s of a simulated subject, to try things on."""


@dataclass(frozen=True, repr=False)
class Recording(recording.Recording):
    """Evenly sampled EEG with its marks. `read` gives one, or make one from your own array.

    Parameters
    ----------
    samples : array, shape (samples, channels)
        In microvolts.
    channels : sequence of str
        The electrodes' names, such as "C3". A decoder finds its channels by name.
    rate_hz : float
        Samples a second.
    events : sequence of Event
        The marks, each (name, onset_s, duration_s).
    format, path : str, Path or None
        The kind of file that it was read from, and the file.
    warnings : tuple of str
        What is wrong with it, and what had to be assumed.
    stand_in : str
        What produced the EEG, if it was not a person.
    started, mains_hz, subject : datetime, float, str, or None
        When it began, the mains frequency and who was recorded, where the file says. `read`
        measures the mains from the hum if the file does not state it.
    bad_channels : tuple of str
        Channels that training leaves out.
    other_marks, zeros : tuple
        Other namings of the marks, and the stretches in which a trigger is 0. Readers fill these.
    rail_uv : float or None
        The largest value that the amplifier can give, in microvolts, if that is known.
    late_channels : tuple of str
        Channels that lag the others by half a sample, as a Daisy's inputs do.
    muted : tuple of Event
        The stretches in which the operator had muted a channel, each named after its channel.
    flicker_hz : dict of str to float
        The frequency at which each direction flickered. It is empty without flicker.
    tick_onsets_s : dict of (str, float) to float
        For each event that is at its time on the screen, by name and onset, its tick's time.
    highpass_hz, lowpass_hz : float or None
        The edges of the band to which it was filtered. A decoder trained on it keeps to that band.
    rereferenced : bool
        Whether the amplifier's reference was replaced. A decoder trained on it then subtracts the
        mean of its channels, so that the reference of later EEG does not matter.
    epoched : bool
        Whether it is epochs laid end to end, so that its breaks are joins and not faults.
    """

    def __post_init__(self) -> None:
        shape: tuple[int, ...] = getattr(self.samples, "shape", ())
        if len(shape) == 2 and shape[0] == len(self.channels) != shape[1]:
            raise InputError(
                f"The samples must have the shape (samples, {shape[0]}), not {shape}. Transpose "
                "them with .T, or give MNE's Raw itself to synaptick.read."
            )

    def to_raw(self) -> Any:
        """Convert to MNE's `Raw`. `read` turns that back into the same samples, marks and facts.

        Returns
        -------
        mne.io.Raw
            (channels, samples) of the type "eeg", in volts, with template positions for 10-05
            electrodes. Events, bad spans and muted spans are annotations. `info` has the bad
            channels, the mains, the start, the subject, the band and whether the reference was
            replaced, and the other facts in `description`.

        Raises
        ------
        InputError
            If the samples do not fit the channels, or cannot be microvolts.
        """
        from modules.recordings.export.raw import recording_to_raw

        return recording_to_raw(checked_recording(self))

    def __repr__(self) -> str:
        name = f" {self.path.name!r}" if self.path else ""
        return f"<Recording{name}: {recording_size(self)}, {len(self.events)} events>"

    def _repr_html_(self) -> str:
        return notebook_html(describe_recording(self), self.warnings)


def read(source: Any, **options: Any) -> Recording:
    """Read EEG from a file of any supported format, a session's folder, or MNE's objects.

    Parameters
    ----------
    source : str, Path, Session, mne.io.Raw or mne.Epochs
        A file is recognised by its content, and not by its name. Of MNE's objects, which are in
        volts, only the EEG channels are kept. Epochs are laid end to end, with a `BAD_break` at
        each join, and samples that two of them share are kept once.
    **options
        What settles an ambiguous file, as for `synaptick info --set`: `rate_hz`, `unit`,
        `channel_names`, `stream` and so on. A message that needs one gives its name.

    Returns
    -------
    Recording
        Its `samples` are (samples, channels), float32 microvolts.

    Raises
    ------
    InputError
        If the file is missing, damaged or ambiguous.
    """
    with single_threaded_blas():
        for name in options.keys() - {*OPTION_NAMES}:
            raise InputError(f"read has no option '{name}'. {suggest(name, OPTION_NAMES)}")
        how = options_from_values(options)
        if isinstance(source, recording.Recording):
            if options:
                raise InputError("Options of reading apply to a file, and not to a Recording.")
            found = checked_recording(source)
        elif is_mne(source):
            found = read_mne(source, how)
        else:
            found = read_recording(as_path(source, "read"), how)
    return Recording(**vars(found))


def is_mne(value: object) -> bool:
    mne = sys.modules.get("mne")
    return mne is not None and isinstance(value, mne.io.BaseRaw | mne.BaseEpochs)


def with_mne_read(listed: Any) -> Any:
    """Replace each MNE `Raw` or `Epochs` in a configuration's `recordings` with a `Recording`."""
    if isinstance(listed, np.ndarray) and listed.dtype.kind in "fiu":
        raise InputError(
            "An array has no channel names, rate or marks. Pass the MNE Epochs or Raw itself, and "
            "not its get_data(), or make a synaptick.Recording."
        )
    if isinstance(listed, list | tuple):
        return [with_mne_read(item) for item in listed]
    if isinstance(listed, Mapping) and is_mne(listed.get("path")):
        options = {name: value for name, value in listed.items() if name in OPTION_NAMES}
        others = {name: value for name, value in listed.items() if name not in options}
        return others | {"path": read(listed["path"], **options)}
    return read(listed) if is_mne(listed) else listed


def with_recordings_saved(given: Any, folder: Path) -> Any:
    """Replace each recording in memory, at any depth, with a FIF file in `folder`.

    A model's modules open paths, in processes of their own. FIF keeps the samples exactly.
    """
    if isinstance(given, Mapping):
        return {key: with_recordings_saved(item, folder) for key, item in given.items()}
    if isinstance(given, list | tuple):
        return [with_recordings_saved(item, folder) for item in given]
    if not (is_mne(given) or isinstance(given, recording.Recording)):
        return given
    from modules.recordings.export.fif import write_fif
    from modules.recordings.export.places import Origin, Place
    from modules.recordings.export.sources import source_of

    found = read(given)
    place = Place(Origin.of(source_of(found)), subject=None)
    written = write_fif(found, Path(tempfile.mkdtemp(dir=folder)), place)
    for warning in written.warnings:
        warn(warning)
    return written.file
