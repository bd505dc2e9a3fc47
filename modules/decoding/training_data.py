"""What a decoder remembers of its training recordings, so that it is not scored on them."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from main.support.errors import InputError
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.recordings.fingerprint import Fingerprint
from modules.recordings.recording import Recording


def fingerprint_of(recording: Recording, channels: Sequence[str]) -> Fingerprint:
    """Make the fingerprint of a decoder's `channels`, so that other channels cannot hide a copy."""
    keys = set(map(channel_key, channels))
    columns = [at for at, name in enumerate(recording.channels) if channel_key(name) in keys]
    return Fingerprint.of(recording.samples[:, columns or slice(None)], recording.rate_hz)


def trained_on(bundle: DecoderBundle, recordings: Iterable[Recording]) -> list[str]:
    """List the paths of those `recordings` that a decoder was trained on, or on a copy of."""
    seen = []
    for recording in recordings:
        prints = {
            "whole": Fingerprint.of(recording.samples),
            "read": fingerprint_of(recording, bundle.channels),
        }
        if seen_in_training(bundle.training, prints):
            seen.append(str(recording.path))
    return seen


def seen_in_training(
    training: Mapping[str, Any], recordings: Mapping[str, Fingerprint]
) -> list[str]:
    """The names of those `recordings` whose EEG is among a decoder's `training` data."""
    try:
        known = [Fingerprint.from_json(stored) for stored in training.get("fingerprints", ())]
    except (KeyError, TypeError, ValueError, AttributeError):
        raise InputError("The decoder's 'fingerprints' are damaged. Restore it.") from None
    return [name for name, ours in recordings.items() if any(map(ours.overlaps, known))]


def named_in_training(training: Mapping[str, Any], file_names: Sequence[str]) -> list[str]:
    """All that can be told of a decoder that kept no fingerprints."""
    listed = None if "fingerprints" in training else training.get("recordings")
    return [name for name in file_names if isinstance(listed, list) and name in listed]
