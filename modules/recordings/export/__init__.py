"""Writing a recording for other programs: BIDS, EDF, FIF, CSV, and `mne.io.Raw`."""

from modules.recordings.export.folder import FORMATS, Export, export_recording
from modules.recordings.export.raw import recording_to_raw, session_to_raw

__all__ = ["FORMATS", "Export", "export_recording", "recording_to_raw", "session_to_raw"]
