"""Scoring a decoder on EEG that it was not trained on."""
