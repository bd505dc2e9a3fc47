# The simulated subject looks at the patches that the prompts name.
extends: ../exp/open_loop_flicker
vars:
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
