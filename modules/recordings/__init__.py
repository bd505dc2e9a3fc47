"""Readers and writers of EEG files."""
