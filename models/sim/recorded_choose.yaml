# Real EEG chooses from a menu: trials of the class that the wanted key asks for are played from
# `input`. Without `copy`, only its rest is played. shuffle_labels=true is the control.
extends: ../templates/choose
vars:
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
