# The shipped closed loop, fed from a file, with short trials that are learnt from throughout.
extends: templates/closed_loop
vars:
  input:
  prior_weight_s:
  half_life_s:
  hold_s:
  timeout_s:
  seed: 0
  display: false
  targets: 8
  return_to_center: false

modules:
  UpdateEEG:
    name: playback
    params:
      input: ${input}
      rate_hz: 1000
      unit: uV
  kf_clda:
    params:
      adapt_after_s: 0
      reaction_s: 0
      gain: 0.5
      half_life_s: ${half_life_s}
      prior_weight_s: ${prior_weight_s}
  kf_4_directions:
    params:
      hold_s: ${hold_s}
      timeout_s: ${timeout_s}
