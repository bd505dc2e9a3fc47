"""A Cyton made of software, on a pseudo-terminal."""
