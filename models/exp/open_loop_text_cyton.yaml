# Calibration on a Cyton with Daisy: Left Hand, Right Hand, Both Hands, Feet and a long rest, five
# times each, so that each of training's five folds holds one of every class. About nine minutes.
extends: ../templates/open_loop
vars:
  blocks: 5
  long_rests: true
