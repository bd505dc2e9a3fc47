# first_day with the simulated subject in the board's place.
extends: first_day
vars:
  simulated: true
