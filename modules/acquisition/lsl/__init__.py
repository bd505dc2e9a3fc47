"""EEG from another amplifier or computer, over LSL."""
