"""What the display shows, and how it is drawn. `scene` and `palette` need no pygame."""
