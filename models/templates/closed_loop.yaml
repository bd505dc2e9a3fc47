# EEG moves the cursor in the centre-out task.
extends: session
vars:
  decoder: auto
  initial_state:
  adapt: true
  targets: 4
  target_diameter: 0.4
  return_to_center: true
  duration_s:

modules:
  signal_check:
    params:
      decoder: ${decoder}
  filterEEG:
    params:
      decoder: ${decoder}
  decoder_hidden:
    name: decoder
    params:
      decoder: ${decoder}
  kf_clda:
    name: kalman_filter
    params:
      decoder: ${decoder}
      initial_state: ${initial_state}
      adapt: ${adapt}
  kf_4_directions:
    name: center_out
    params:
      targets: ${targets}
      target_diameter: ${target_diameter}
      return_to_center: ${return_to_center}
      duration_s: ${duration_s}
