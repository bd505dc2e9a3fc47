# The simulated subject follows a wandering target.
extends: ../exp/pursuit
vars:
  decoder: bundled
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
