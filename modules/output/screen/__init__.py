"""What the display shows, and how it is drawn. `scene`, `layers` and `palette` need no pygame."""
