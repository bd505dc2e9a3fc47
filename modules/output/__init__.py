"""Observers that take finished ticks to the disk and the network."""
