"""Scoring a saved decoder on labelled recordings, with the live loop's own modules."""
