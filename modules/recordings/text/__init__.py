"""EEG saved as text: OpenBCI's GUI and SD card, BrainFlow, and CSV with named columns."""
