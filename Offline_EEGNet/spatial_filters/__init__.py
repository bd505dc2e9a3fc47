"""Fitting CSP and ICA states to recordings, and applying them to files."""
