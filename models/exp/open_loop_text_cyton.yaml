# Calibration on a Cyton with Daisy: Left Hand, Right Hand, Both Hands and Feet, five times each,
# so that each of training's five folds holds one of every class. About seven minutes.
extends: ../templates/open_loop
vars:
  blocks: 5
