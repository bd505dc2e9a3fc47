"""The runtime: models, signals, scheduling and session files. It knows nothing of EEG."""

from main.support.telemetry import disable_telemetry

disable_telemetry()
