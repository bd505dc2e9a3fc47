# The simulated subject looks at the patches that the prompts name.
extends: ../exp/open_loop_flicker
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
