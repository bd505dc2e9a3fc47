# Calibration with flicker on a Cyton with Daisy: each patch and the cross, five times each.
# About three minutes. It needs epilepsy_asked=true.
extends: ../templates/open_loop
vars:
  flicker_hz: default
  blocks: 5
  prompt_s: 6
  rest_s: 1
  long_rests: true
