"""Slow preparations that the fork server makes once, for every node that it will fork."""

from collections.abc import Callable

PREPARATIONS: list[Callable[[], None]] = []
"""Add to it on import. Each only saves time and memory: no other process makes them."""
