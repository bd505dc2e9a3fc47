vars:
  seed: 0
  decoder: used/decoder
  mains_hz: null
  initial_state: null
  adapt: true
  targets: 8
  target_diameter: 0.4
  return_to_center: false
  duration_s: null
  dt: 50000
modules:
  timer:
    name: timer
    params:
      dt: ${dt}
      timer_type: hybrid
      spin_us: 1000
      verbose: false
      pin_core: true
      buffer_s: 20.0
      step_timeout_s: 5.0
      setup_timeout_s: 120.0
      teardown_timeout_s: 10.0
  UpdateEEG:
    name: simulated_subject
    params:
      channels:
      - Fp1
      - Fp2
      - C3
      - C4
      - P7
      - P8
      - O1
      - O2
      - F7
      - F8
      - F3
      - F4
      - T7
      - T8
      - P3
      - P4
      rate_hz: 125.0
      mains_hz: 60.0
      drift: 0.0
      shift_at_s: null
      shift_deg: 18.0
  signal_check:
    name: signal_check
    params:
      decoder: ${decoder}
      channels: null
      rail_uv: null
      spike_uv: 600.0
      silence_s: 0.65
  average:
    name: files/lab.py:CommonAverage
  filterEEG:
    name: iir_filter
    params:
      decoder: ${decoder}
      mains_hz: ${mains_hz}
      low_hz: null
      high_hz: null
    in:
      eeg: referenced
    sync:
    - signal_check
  logger:
    name: logger
    params:
      sync_s: 2.0
  decoder_hidden:
    name: decoder
    params:
      decoder: ${decoder}
      requires: null
  kf_clda:
    name: kalman_filter
    params:
      decoder: ${decoder}
      initial_state: ${initial_state}
      gain: 0.5
      adapt: ${adapt}
      mode: split
      half_life_s: 2000.0
      prior_weight_s: 180.0
      adapt_after_s: 1.0
  kf_4_directions:
    name: center_out
    params:
      targets: ${targets}
      target_diameter: ${target_diameter}
      target_distance: 0.7
      hold_s: 0.5
      timeout_s: 24.0
      return_to_center: ${return_to_center}
      wrong_targets: false
      random_targets: false
      calibration_trials: 0
      calibration_s: 10.0
      max_trials: null
      duration_s: ${duration_s}
    cycle: 2
