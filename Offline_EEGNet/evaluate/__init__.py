"""Scoring a saved decoder on labelled recordings, by the live loop's own modules."""
