"""Causal filters, in time and over channels."""
