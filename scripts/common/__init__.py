"""What the commands share: options, errors, the status line and the summary."""
