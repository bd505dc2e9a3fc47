# compare_copilot with the simulated subject in the board's place.
extends: compare_copilot
vars:
  simulated: true
