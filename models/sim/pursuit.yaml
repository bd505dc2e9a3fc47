# The simulated subject follows a wandering target.
extends: ../exp/pursuit
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: bundled
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
