# Real EEG chooses from a menu: trials of the class that the wanted key asks for are played from
# `input`. Without `copy`, only its rest is played. shuffle_labels=true is the control.
extends: ../templates/choose
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: latest
  seed: 0
  input:
  shuffle_labels: false

modules:
  UpdateEEG:
    name: recorded_subject
    params:
      input: ${input}
      shuffle_labels: ${shuffle_labels}
