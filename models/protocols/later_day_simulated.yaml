# later_day with the simulated subject in the board's place.
extends: later_day
vars:
  simulated: true
