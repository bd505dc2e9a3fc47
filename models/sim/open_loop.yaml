# The simulated subject follows the prompts.
extends: ../exp/open_loop_text_cyton
vars:
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
