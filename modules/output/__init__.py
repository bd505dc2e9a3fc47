"""Observers that take finished ticks to disk, screen and network."""
