"""What the participant is asked to do, and how well they did it."""
