"""BIDS data sets: finding a recording in one, and what the files beside it add to it."""

from modules.recordings.formats.bids.layout import recording_at, recordings_in
from modules.recordings.formats.bids.read import read_with_sidecars

__all__ = ["read_with_sidecars", "recording_at", "recordings_in"]
