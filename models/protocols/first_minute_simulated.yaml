# first_minute with the simulated subject in the board's place.
extends: first_minute
vars:
  simulated: true
