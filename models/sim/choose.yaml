# The simulated subject chooses from a menu. Without `copy`, it only rests.
extends: ../templates/choose
vars:
  decoder: bundled
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
