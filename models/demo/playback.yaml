# A recording, filtered, decoded and logged.
extends: closed_loop
vars:
  input: ../../data/demo/recording.edf
  adapt: false  # Whoever was recorded never saw these targets.

modules:
  UpdateEEG:
    name: playback
    params:
      input: ${input}
