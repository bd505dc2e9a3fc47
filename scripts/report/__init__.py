"""What a recorded session shows, as plain data that JSON can hold, and its renderings."""
