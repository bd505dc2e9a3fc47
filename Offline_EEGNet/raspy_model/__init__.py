"""Turning a model that RASPy trained into a decoder."""
