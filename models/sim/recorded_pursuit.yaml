# Real EEG from `input`, a list of labelled recordings, follows a wandering target.
extends: ../exp/pursuit
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: latest
  seed: 0
  input:
  shuffle_labels: false
  adapt: false  # Trials are reused, so adapting on them would flatter the result.

modules:
  UpdateEEG:
    name: recorded_subject
    params:
      input: ${input}
      shuffle_labels: ${shuffle_labels}
