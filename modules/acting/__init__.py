"""Acting on what was chosen: speech, keys, the pointer, a serial port and LSL markers."""
