"""Telling the user what was chosen for them, such as the session that `latest` stands for."""

import logging

choices = logging.getLogger("synaptick.choices")
"""Commands show its `info` as plain notes."""
choices.setLevel(logging.INFO)
