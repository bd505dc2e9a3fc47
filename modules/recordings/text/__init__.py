"""EEG saved as text: OpenBCI's GUI and SD card, BrainFlow, and CSV with named columns."""

from modules.recordings.text.lines import looks_like_text
from modules.recordings.text.read import read_text_recording

__all__ = ["looks_like_text", "read_text_recording"]
