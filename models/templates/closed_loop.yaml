# EEG to cursor. A model that extends this one says what UpdateEEG is.
vars:
  decoder: latest
  targets: 4
  target_diameter: 0.4
  return_to_center: true
  adapt: true
  dt: 50000
  seed: 0

modules:
  timer:
    params:
      dt: ${dt}
  UpdateEEG:
    name: simulated_subject
  filterEEG:
    name: iir_filter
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
      adapt: ${adapt}
  kf_4_directions:
    name: center_out
    params:
      targets: ${targets}
      target_diameter: ${target_diameter}
      return_to_center: ${return_to_center}
  logger:
