"""The runtime: models, signals, scheduling and session files. It knows nothing of EEG."""
