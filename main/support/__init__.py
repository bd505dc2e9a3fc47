"""Plumbing that knows nothing of models or sessions: errors, YAML, files and ring buffers."""
