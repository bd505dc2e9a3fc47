"""The starter decoder: fitted to other people, for use before any calibration."""
