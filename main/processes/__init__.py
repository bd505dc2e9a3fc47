"""The executor that gives each node a process of its own."""
