"""Training with a decoder of several montages, such as the starter, as the prior."""

import logging
from dataclasses import replace
from pathlib import Path

from modules.decoding.bundle import DecoderBundle
from modules.decoding.montages import montage_for, montages_of
from modules.recordings.labeled import load_labeled
from modules.recordings.recording_list import RecordingList


def choose_montage(decoder: Path, listed: RecordingList) -> tuple[Path, RecordingList]:
    """The montage that fits the recordings, and their list with its channels in its order."""
    if len(montages_of(decoder)) == 1:
        return decoder, listed
    first = replace(listed, recordings=listed.recordings[:1])
    held = listed.channels or load_labeled(first)[0].recording.channels
    montage = montage_for(decoder, held, "'start_from': the first recording")
    channels = DecoderBundle.load(montage).channels
    if len(held) > len(channels):
        if listed.channels:
            return montage, listed  # Training refuses this, rather than drop what was asked for.
        logging.getLogger("synaptick.train").warning(
            "Only the channels that 'start_from' knows are used: %s.", ", ".join(channels)
        )
    return montage, replace(listed, channels=channels)
