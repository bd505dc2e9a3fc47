# The simulated subject steers the cursor to 8 targets.
extends: ../templates/closed_loop
vars:
  dt:  # The timer's own 50 ms, which scores the same as the live tick and runs faster.
  decoder: bundled
  targets: auto  # 8, or 2 if fewer than four directions flicker.
  return_to_center: false
  seed: 0

modules:
  UpdateEEG:
    name: simulated_subject
    params:
      mains_hz: ${mains_hz}
