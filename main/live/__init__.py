"""Steering a session while it runs: from this process, or from another terminal."""
