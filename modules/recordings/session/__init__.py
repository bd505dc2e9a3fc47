"""Reading a session, ours or RASPy's, as evenly sampled EEG with events."""
