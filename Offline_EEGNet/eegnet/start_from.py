"""The earlier decoder that training may start from: the option `start_from`."""

from collections.abc import Sequence
from pathlib import Path

from main.support.errors import InputError
from modules.channels import channel_key
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNetWeights
from modules.decoding.fused import FusedWeights
from modules.decoding.methods import find_method, methods_with
from modules.decoding.raspy_eegnet import RaspyWeights
from modules.decoding.tangent import TangentWeights
from modules.decoding.training_data import seen_in_training
from modules.recordings.labeled import LabeledRecording
from Offline_EEGNet.config import TrainingOptions


def earlier_network(folder: str) -> EEGNetWeights | None:
    weights = DecoderBundle.load(Path(folder)).weights
    if isinstance(weights, FusedWeights):
        return weights.network
    return weights if isinstance(weights, EEGNetWeights) else None


def may_have_seen(folder: str, labeled: Sequence[LabeledRecording]) -> bool:
    """Only a decoder that kept fingerprints can show that it has not."""
    training = DecoderBundle.load(Path(folder)).training
    prints = {str(index): item.fingerprint for index, item in enumerate(labeled)}
    return "fingerprints" not in training or bool(seen_in_training(training, prints))


def check_start(options: TrainingOptions, channels: Sequence[str]) -> None:
    """Refuse a decoder whose weights would mean something else on these `channels`."""
    folder, takers = options.start_from, methods_with("start_from")
    if options.method not in takers or options.spatial != "none":
        raise InputError(
            f"'start_from' needs the method {' or '.join(takers)}, and no 'spatial' filter."
        )
    earlier, ours = DecoderBundle.load(Path(folder)), find_method(options.method).weights
    if isinstance(earlier.weights, RaspyWeights):
        raise InputError(
            f"'start_from': {folder} was imported from RASPy, whose network has other pools and "
            "reads another rate than those trained here. Leave the option out."
        )
    parts = [part for part in (EEGNetWeights, TangentWeights) if issubclass(ours, part)]
    if not isinstance(earlier.weights, tuple(parts)) or earlier.prefilter.spatial:
        raise InputError(
            f"'start_from': {folder} has a spatial filter, or nothing that the method "
            f"{options.method} can start from. Choose another decoder, or leave the option out."
        )
    if [*map(channel_key, earlier.channels)] != [*map(channel_key, channels)]:
        raise InputError(
            f"'start_from': {folder} was trained on {', '.join(earlier.channels)}, not on "
            f"{', '.join(channels)}. List the same 'channels' in the same order, or leave it out."
        )
