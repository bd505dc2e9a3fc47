"""A session's files: writing them, and setting two sessions side by side."""
