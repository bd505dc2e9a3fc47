"""From filtered EEG to a cursor velocity."""
