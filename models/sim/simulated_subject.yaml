# The simulated subject steers the cursor to 8 targets.
extends: ../templates/closed_loop
vars:
  decoder: bundled
  targets: 8
  return_to_center: false
