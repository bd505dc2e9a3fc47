"""Whether recordings are fit to score a decoder on."""

from collections.abc import Iterator, Sequence
from itertools import combinations
from pathlib import Path

from main.support.errors import InputError
from modules.channels import match_channels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.locate import montages_of, open_decoder
from modules.decoding.training_data import fingerprint_of, named_in_training, trained_on
from modules.recordings.labeled import LabeledRecording
from modules.recordings.recording import Recording
from Offline_EEGNet.scoring.evaluate_inputs import Part
from Offline_EEGNet.scoring.frequencies import (
    recorded_frequencies,
    refuse_imagery_sessions,
    require_frequencies,
    require_response,
)
from Offline_EEGNet.scoring.live_loop import Loop


def with_recorded_flicker(loop: Loop, labeled: Sequence[LabeledRecording]) -> Loop:
    """Give a decoder that takes any frequencies the recordings'. Refuse recordings of others."""
    bundle, recorded = DecoderBundle.load(loop.decoder), recorded_frequencies(labeled)
    flicker_hz = loop.flicker_hz or bundle.weights.flicker_hz
    if flicker_hz and not loop.flicker_hz:
        refuse_imagery_sessions(labeled)
        if bundle.takes_any_channels and recorded:
            return loop.with_flicker(recorded)
        if bundle.takes_any_channels:
            require_response(labeled, flicker_hz)
    owner = "'flicker_hz'" if loop.flicker_hz else "the decoder"
    require_frequencies(labeled, flicker_hz, owner)
    return loop


def require_channels(loop: Loop, parts: Sequence[Part]) -> None:
    """Refuse a recording that lacks a channel. Unlike the modules, this names the recording."""
    for part in parts:
        for recording in (item.recording for item in part.recordings):
            owner = recording.title
            if part.picks_channels:
                owner += f", as 'channels' leaves it for {part.name},"
            flicker_hz = loop.flicker_hz or None
            needed = open_decoder(loop.decoder, recording.channels, flicker_hz, owner).channels
            try:
                match_channels(needed, recording.channels, owner)
            except InputError as error:
                raise InputError(f"{error} The decoder needs {', '.join(needed)}.") from None


def data_warnings(decoder: Path, parts: Sequence[Part]) -> Iterator[str]:
    training = DecoderBundle.load(decoder).training
    items = [item for part in parts for item in part.recordings]
    paths = [Path(item.recording.path or "") for item in items]
    if named := named_in_training(training, [path.name for path in paths]):
        yield (
            f"The decoder was trained on recordings called {', '.join(named)}. If these are the "
            "same, the figures flatter it."
        )
    for path, item in zip(paths, items, strict=True):
        yield from (f"{path}: {warning}" for warning in item.recording.warnings)


def refuse_seen(decoder: Path, recordings: Sequence[Recording]) -> None:
    """Refuse EEG that the decoder was trained on, or that would be played twice."""
    bundles = [DecoderBundle.load(folder) for folder in montages_of(decoder)]
    for bundle in bundles:
        if seen := trained_on(bundle, recordings):
            raise InputError(
                f"The decoder was trained on {', '.join(seen)}, or on a copy of the same EEG, so "
                "any score would flatter it. Evaluate on other recordings."
            )
    prints = [(item.path, fingerprint_of(item, bundles[0].channels)) for item in recordings]
    for (path, ours), (other, theirs) in combinations(prints, 2):
        if ours.overlaps(theirs):
            raise InputError(
                f"{other} holds the same EEG as {path}, so its trials would count twice. "
                "Remove one."
            )
