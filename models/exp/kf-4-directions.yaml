# Five minutes of closed loop on a Cyton with Daisy: 4 targets, out and back, while CLDA adapts.
extends: ../templates/closed_loop
vars:
  duration_s: 300
