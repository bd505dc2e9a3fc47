"""Storing and running a decoder that a lab wrote itself."""
