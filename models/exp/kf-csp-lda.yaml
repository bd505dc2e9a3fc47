# Five minutes of closed loop with a CSP and LDA decoder in EEGNet's place.
# Train it with: synaptick train CONFIG --set method=csp_lda
extends: ../templates/closed_loop
vars:
  decoder: latest
  duration_s: 300

modules:
  decoder_hidden:
    params:
      requires: csp_lda
