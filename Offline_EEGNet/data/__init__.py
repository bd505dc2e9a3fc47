"""From recordings to labelled windows."""
