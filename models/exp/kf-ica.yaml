# Five minutes of closed loop on EEG without blinks. The decoder carries the ICA and applies it.
# Train it with: synaptick train CONFIG --set spatial=ica
extends: ../templates/closed_loop
vars:
  decoder: latest
  duration_s: 300

modules:
  decoder_hidden:
    params:
      requires: ica
