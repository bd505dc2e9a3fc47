"""The participant's screen. `scene`, `layers` and `palette` describe it without pygame."""
