"""What a decoder remembers of its training recordings, so that it is not scored on them."""

from collections.abc import Mapping, Sequence
from typing import Any

from main.support.errors import InputError
from modules.recordings.fingerprint import Fingerprint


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
