"""A saved decoder, and what it makes of a recording."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import OWN_WORDS, decoder_param
from modules.flicker import describe_flicker
from modules.labels import CLASSES
from scripts.report.page import Facts, Page, Section, notebook_html
from synaptick._arguments import PathLike, as_path, as_settings, single_threaded_blas, warn
from synaptick._recordings import read


@dataclass(frozen=True, eq=False, repr=False)
class Decoding:
    """What the live loop would have given at each tick of a recording.

    Attributes
    ----------
    times_s : array, shape (ticks,)
        How much of the recording had been heard, in seconds.
    outputs : array, shape (ticks, 4)
        The signal `decoder_output`, with a column for each of `classes`.
    cursor_steps : array, shape (ticks, 2)
        The Kalman filter's `cursor_step`: x and y, in a workspace that runs from -1 to 1.
    speeds : array, shape (ticks,)
        The length of that step, as a share of full speed.
    clean : array of bool, shape (ticks,)
        False where the signal check flagged the EEG.
    warnings : tuple of str
        What the modules warned of.
    classes : tuple of str
        The direction of each column of `outputs`.
    """

    times_s: NDArray[np.float64]
    outputs: NDArray[np.float64]
    cursor_steps: NDArray[np.float64]
    speeds: NDArray[np.float64]
    clean: NDArray[np.bool_]
    warnings: tuple[str, ...]
    classes: tuple[str, ...] = tuple(CLASSES)

    def __repr__(self) -> str:
        return f"<Decoding: {len(self.times_s):,} ticks over {self.times_s[-1]:.1f} s>"

    def _repr_html_(self) -> str:
        means = zip(self.classes, self.outputs.mean(axis=0), strict=True)
        rows = {
            "Mean output": ", ".join(f"{name} {mean:.2f}" for name, mean in means),
            "Mean speed": f"{self.speeds.mean():.0%} of full speed",
            "Clean": f"{self.clean.mean():.0%} of the ticks",
        }
        return _facts_html(repr(self).strip("<>"), rows, self.warnings)


@dataclass(frozen=True, eq=False, repr=False)
class Decoder:
    """A saved decoder, from `open_decoder`. It may stand wherever its folder's path does.

    Attributes
    ----------
    folder : Path
        Where it is stored.
    bundle : DecoderBundle
        Its `method`, `channels`, `classes`, `weights` and the facts of its `training`.
    """

    folder: Path
    bundle: DecoderBundle

    def decode(
        self, recording: Any, *, settings: Mapping[str, Any] | None = None, **options: Any
    ) -> Decoding:
        """Play a recording through the live loop's own modules, as `evaluate` does.

        Nothing looks into the future, the Kalman filter does not adapt, and no marks are needed.

        Parameters
        ----------
        recording : str, Path, Recording, Session, mne.io.Raw or mne.Epochs
            Unfiltered EEG that has the decoder's channels.
        settings : dict, optional
            Parameters of the loop's nodes, as in {"kf_clda.gain": 0.5}.
        **options
            Variables of the loop, such as `mains_hz=50`. The tick is 50 ms, which is quicker to
            play than a live session's, unless `dt` gives another in microseconds.

        Returns
        -------
        Decoding

        Raises
        ------
        InputError
            If the recording cannot be read or lacks a channel, or an option is wrong.
        """
        from Offline_EEGNet.evaluate.run import decode

        with single_threaded_blas():
            trace, warnings = decode(self.folder, read(recording), as_settings(settings, options))
        for warning in warnings:
            warn(warning)
        return Decoding(
            trace.heard_s, trace.outputs, trace.steps, trace.speeds, trace.clean, warnings
        )

    def __fspath__(self) -> str:
        return str(self.folder)

    def _channels(self, fixed: str) -> str:
        return "the back of the head" if self.bundle.takes_any_channels else fixed

    def __repr__(self) -> str:
        bundle = self.bundle
        channels = self._channels(f"{len(bundle.channels)} channels")
        does = f"{', '.join(bundle.classes)} from {channels}"
        return f"<Decoder {bundle.method!r}: {does}, in {str(self.folder)!r}>"

    def _repr_html_(self) -> str:
        bundle, accuracy = self.bundle, self.bundle.training.get("accuracy")
        flicker_hz = bundle.weights.flicker_hz
        rows = {
            "Folder": self.folder,
            "Directions": ", ".join(bundle.classes),
            "Flicker (Hz)": flicker_hz and describe_flicker(flicker_hz),
            "Channels": self._channels(", ".join(bundle.channels)),
            "Window": f"{bundle.window_samples} samples at {bundle.rate_hz:g} Hz",
            "Held-out accuracy": isinstance(accuracy, float) and f"{accuracy:.1%}",
            "Subject": bundle.training.get("subject"),
            "Stand-in": bundle.training.get("stand_in"),
        }
        return _facts_html(f"Decoder: {bundle.method}", rows)


def _facts_html(title: str, rows: Mapping[str, object], warnings: tuple[str, ...] = ()) -> str:
    facts = Facts([(label, str(value)) for label, value in rows.items() if value])
    return notebook_html(Page(title, "", warnings, [], [Section("", [facts])]))


def open_decoder(
    decoder: PathLike = "latest",
    *,
    subject: str | None = None,
    flicker_hz: Mapping[str, float] | None = None,
) -> Decoder:
    """Open a saved decoder.

    Parameters
    ----------
    decoder : str or Path
        Its folder, or one of the words "latest", "bundled", "starter", "flicker" and "auto".
    subject : str, optional
        Whose decoder "latest" and "auto" take. It is needed if the newest one has a subject.
    flicker_hz : dict, optional
        Each direction's frequency. With it, "latest" and "auto" take a flicker decoder of these.

    Returns
    -------
    Decoder

    Raises
    ------
    InputError
        If there is no such decoder, or it is damaged.
    """
    name, words = decoder_name(decoder), decoder_param().named_paths
    if name in OWN_WORDS:
        folder = OWN_WORDS[name](subject, flicker_hz=flicker_hz)
    else:
        folder = words[name]() if name in words else as_path(name, "decoder")
    return Decoder(folder.resolve(), DecoderBundle.load(folder))


def decoder_name(decoder: PathLike) -> str:
    """Return a decoder's name as text. A Path is always a folder, even `Path("latest")`."""
    return decoder if isinstance(decoder, str) else str(as_path(decoder, "decoder").absolute())
