"""Readers of other programs' binary formats: EDF, BDF, GDF, FIF, BrainVision, EEGLAB and XDF."""
