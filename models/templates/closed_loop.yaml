# EEG moves the cursor in the centre-out task.
extends: session
vars:
  decoder: auto
  flicker_hz:  # Of a flicker decoder, such as {left: 13, right: 17, up: 21}.
  trust:  # Python files that a lab's own decoder may run.
  trust_types:
  initial_state:
  adapt: true
  copilot: none  # Or bundled, bayes, or a policy's folder.
  copilot_strength: 1
  copilot_sureness: 0.85  # Higher gives slower selections, and fewer wrong ones.
  targets: 4
  axis: auto  # Of 2 targets: or horizontal, or vertical.
  target_diameter: 0.4
  return_to_center: true
  wrong_targets: true  # Holding on a target that is not cued selects it.
  act: false  # If true, the cursor also moves the system's pointer.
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
      flicker_hz: ${flicker_hz}
      trust: ${trust}
      trust_types: ${trust_types}
  kf_clda:
    name: kalman_filter
    params:
      decoder: ${decoder}
      initial_state: ${initial_state}
      adapt: ${adapt}
  copilot:
    params:
      policy: ${copilot}
      strength: ${copilot_strength}
      sureness: ${copilot_sureness}
  kf_4_directions:
    name: center_out
    params:
      targets: ${targets}
      axis: ${axis}
      target_diameter: ${target_diameter}
      return_to_center: ${return_to_center}
      wrong_targets: ${wrong_targets}
      duration_s: ${duration_s}
  move_pointer:
    enabled: ${act}
