"""A study as a list of steps: reading it, running it for a subject, and going on later."""
