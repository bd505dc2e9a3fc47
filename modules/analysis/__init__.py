"""What a recorded session shows, as plain data. scripts/report/ presents it."""
