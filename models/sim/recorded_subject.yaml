# Real EEG steers the cursor: trials of the intended direction are played from `input`, a list of
# labelled recordings. shuffle_labels=true is the control.
extends: ../templates/closed_loop
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: latest
  seed: 0
  input:
  shuffle_labels: false
  targets: auto  # 8, or 2 if fewer than four directions flicker.
  return_to_center: false
  adapt: false  # Trials are reused, so adapting on them would flatter the result.

modules:
  UpdateEEG:
    name: recorded_subject
    params:
      input: ${input}
      shuffle_labels: ${shuffle_labels}
