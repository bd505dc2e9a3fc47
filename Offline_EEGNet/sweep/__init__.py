"""Cross-validating many configurations and options at once."""
