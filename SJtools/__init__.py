"""Tools for training the copilot."""
