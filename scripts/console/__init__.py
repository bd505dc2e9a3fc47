"""The operator's web console: a server in a process of its own, and what the parent feeds it."""
