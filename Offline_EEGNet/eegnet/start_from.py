"""The earlier decoder that training may start from: the option `start_from`."""

from collections.abc import Sequence
from pathlib import Path

from main.errors import InputError
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNetWeights
from modules.decoding.methods import METHODS
from Offline_EEGNet.config import TrainingOptions


def earlier_weights(folder: str) -> EEGNetWeights:
    return _network_of(DecoderBundle.load(Path(folder)), folder)


def check_start(options: TrainingOptions, channels: Sequence[str]) -> None:
    """Refuse a decoder whose weights would mean something else on these `channels`."""
    folder = options.start_from
    if "start_from" not in METHODS[options.method].options or options.spatial != "none":
        raise InputError("'start_from' needs the method eegnet, and no 'spatial' filter.")
    earlier = DecoderBundle.load(Path(folder))
    _network_of(earlier, folder)
    if [*map(channel_key, earlier.channels)] != [*map(channel_key, channels)]:
        raise InputError(
            f"'start_from': {folder} was trained on {', '.join(earlier.channels)}, not on "
            f"{', '.join(channels)}. List the same 'channels' in the same order, or leave it out."
        )


def _network_of(earlier: DecoderBundle, folder: str) -> EEGNetWeights:
    if not isinstance(earlier.weights, EEGNetWeights) or earlier.prefilter.arrays():
        raise InputError(
            f"'start_from': {folder} is not an EEGNet decoder without a spatial filter. "
            "Choose one that is, or leave the option out."
        )
    return earlier.weights
