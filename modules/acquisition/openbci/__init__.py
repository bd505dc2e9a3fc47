"""An OpenBCI board, or any other that BrainFlow drives."""
