"""A recording as a source of EEG."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from main.api import REQUIRED, Source, StreamOut, StreamSpec, Tick, param
from modules.acquisition.pacing import Pacer
from modules.recordings.options import OPTION_NAMES, options_from_values
from modules.recordings.reader import read_recording, with_channels
from modules.recordings.recording import ReadOptions, Recording

_read_ahead: dict[tuple[Path, ReadOptions], Recording] = {}


@contextmanager
def read_ahead(path: Path, options: ReadOptions) -> Iterator[Recording]:
    """Read a recording now. A `Playback` of it that is prepared in the block need not again."""
    key = path.resolve(), options
    _read_ahead[key] = recording = read_recording(path, options)
    try:
        yield recording
    finally:
        del _read_ahead[key]


class Playback(Source):
    """Play a file of EEG at the rate it was recorded."""

    needs_nobody = True

    input: Path = param(REQUIRED, "The recording to play.")
    channels: list[str] | None = param(None, "The channels to play; by default all.")
    repeat: bool = param(False, "Start again at the end of the file, and do not end the session.")
    rate_hz: float | None = param(None, "The rate, if the file states none.", unit="Hz", gt=0)
    unit: str | None = param(None, "The unit of the stored numbers: uV, mV, V or nV.")
    stream: str | None = param(None, "The name or number of an XDF file's EEG stream.")
    board: str | None = param(None, "BrainFlow's name for the board that wrote a headerless file.")
    channel_names: list[str] | str | None = param(None, "Names in place of the file's, in order.")
    marker_column: str | None = param(None, "The column or channel that holds marks, and not EEG.")
    eeg_columns: list[str | int] | str | int | None = param(
        None, "The EEG channels by name; in a table also numbers from 1, or ranges such as 2-9."
    )
    encoding: str | None = param(None, "The encoding of a text file.")
    marker_stream: str | None = param(None, "The one XDF stream to take marks from.")
    marker_offset_s: float | None = param(None, "Seconds to add to the times of XDF markers.")

    eeg = StreamOut("The recording's samples, in microvolts.")

    def prepare(self) -> None:
        options = options_from_values({name: getattr(self, name) for name in OPTION_NAMES})
        whole = _read_ahead.get((self.input, options)) or read_recording(self.input, options)
        recording = with_channels(whole, options, self.channels)
        for warning in recording.warnings:
            self.log.warning("%s: %s", self.input.name, warning)
        self._samples = recording.samples
        info = recording.stream_info
        self.eeg.declare(StreamSpec(recording.channels, recording.rate_hz, unit="uV", info=info))
        if recording.stand_in:
            self.facts["stand_in"] = recording.stand_in
        self.facts["playback"] = self.input.name

    def setup(self) -> None:
        self._pacer = Pacer(self.eeg.spec.rate_hz)
        self._position = 0

    def step(self, tick: Tick) -> None:
        owed = self._pacer.take(tick.time)
        if self.context.control.waiting:
            return  # Or the recording could be over before the operator starts the session.
        while owed:
            rows = self._samples[self._position : self._position + owed]
            self.eeg.write(rows)
            owed -= len(rows)
            self._position += len(rows)
            if self._position == len(self._samples):
                if not self.repeat:
                    self.context.finish()
                    return
                self._position = 0
