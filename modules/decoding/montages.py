"""A decoder with other weights for other electrodes: whole decoders in its folder `montages`."""

from collections.abc import Sequence
from pathlib import Path

from main.support.errors import InputError
from modules.channels import channel_key
from modules.decoding.bundle import DESCRIPTION_FILE, DecoderBundle
from modules.decoding.origin import DecoderOrigin

MONTAGES = "montages"


def montages_of(decoder: Path) -> list[Path]:
    """The decoder's own folder, and then those of its other montages."""
    found = Path(decoder).glob(f"{MONTAGES}/*/{DESCRIPTION_FILE}")
    return [Path(decoder), *sorted(path.parent for path in found)]


def montage_for(decoder: Path, channels: Sequence[str], owner: str = "The input") -> Path:
    """The first of the largest that `channels` hold whole. `owner` names their holder in errors.

    A decoder with only one is returned as it is.
    """
    if len(folders := montages_of(decoder)) == 1:
        return folders[0]
    needs = {folder: DecoderBundle.load(folder).channels for folder in folders}
    held = set(map(channel_key, channels))
    if fitting := [f for f in folders if held.issuperset(map(channel_key, needs[f]))]:
        return max(fitting, key=lambda folder: len(needs[folder]))
    raise InputError(
        f"{owner} has the channels {', '.join(channels)}, but the decoder {decoder} needs all of "
        f"one of these sets: {'; or '.join(', '.join(names) for names in needs.values())}. Name "
        "the electrodes as they are placed, or record a calibration and train on it."
    )


def montage_behind(decoder: Path, origin: DecoderOrigin | None) -> Path:
    """The one that wrote a signal of this `origin`; if none did, the decoder's own folder."""
    own, *others = montages_of(decoder)
    for folder in others:
        if origin and DecoderBundle.load(folder).weights.digest().hex() == origin.digest:
            return folder
    return own
