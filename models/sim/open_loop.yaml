# The simulated subject follows the prompts.
extends: ../exp/open_loop_text_cyton
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
