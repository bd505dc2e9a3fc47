"""Judging the EEG as it arrives: faulty channels, artifacts and missing samples."""
