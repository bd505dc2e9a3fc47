"""Readers of other programs' binary formats: EDF, FIF, XDF and the like."""
