"""Sources of EEG: devices, recordings and stand-in subjects."""
