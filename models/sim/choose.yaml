# The simulated subject chooses from a menu. Without `copy`, it only rests.
extends: ../templates/choose
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: bundled
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
