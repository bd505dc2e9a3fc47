"""The copilot's environment, and the commands that train and test a policy."""
