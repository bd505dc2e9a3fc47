"""Recordings: from a file, from MNE or from an array."""

import sys
from collections.abc import Mapping
from typing import Any

from main.support.errors import InputError, suggest
from main.support.locations import DEMO_DATA
from modules.recordings import recording
from modules.recordings.options import OPTION_NAMES, options_from_values
from modules.recordings.reader import checked_recording, read_raw, read_recording
from scripts.report.page import notebook_html
from scripts.report.recording_text import describe_recording, recording_size
from synaptick._arguments import as_path, single_threaded_blas

DEMO_RECORDING = DEMO_DATA / "recording.edf"
"""30 s of a simulated subject, to try things on."""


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
    """

    def __repr__(self) -> str:
        name = f" {self.path.name!r}" if self.path else ""
        return f"<Recording{name}: {recording_size(self)}, {len(self.events)} events>"

    def _repr_html_(self) -> str:
        return notebook_html(describe_recording(self), self.warnings)


def read(source: Any, **options: Any) -> Recording:
    """Read EEG from a file of any supported format, a session's folder or an MNE `Raw`.

    Parameters
    ----------
    source : str, Path, Session or mne.io.Raw
        A file is recognised by its content, and not by its name.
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
        elif _is_raw(source):
            found = read_raw(source, how)
        else:
            found = read_recording(as_path(source, "read"), how)
    return Recording(**vars(found))


def _is_raw(value: object) -> bool:
    return "mne" in sys.modules and isinstance(value, sys.modules["mne"].io.BaseRaw)


def with_raws_read(listed: Any) -> Any:
    """Replace each MNE `Raw` in a configuration's `recordings` with a `Recording`."""
    if isinstance(listed, list | tuple):
        return [with_raws_read(item) for item in listed]
    if isinstance(listed, Mapping) and _is_raw(listed.get("path")):
        options = {name: value for name, value in listed.items() if name in OPTION_NAMES}
        others = {name: value for name, value in listed.items() if name not in options}
        return others | {"path": read(listed["path"], **options)}
    return read(listed) if _is_raw(listed) else listed
