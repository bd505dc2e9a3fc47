vars:
  seed: 0
  decoder: used/decoder
  mains_hz: null
  trust: []
  trust_types: []
  initial_state: null
  adapt: true
  copilot: bayes
  copilot_strength: 1.0
  copilot_sureness: 0.0
  dt: 50000
modules:
  timer:
    name: timer
    params:
      dt: ${dt}
      timer_type: hybrid
      spin_us: null
      verbose: false
      pin_core: true
      buffer_s: 20.0
      step_timeout_s: 5.0
      setup_timeout_s: 300.0
      teardown_timeout_s: 10.0
  UpdateEEG:
    name: simulated_subject
    params:
      delay_s: 0.3
      strategy: larger_axis
      rest_at_s: null
      rest_for_s: 60.0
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
      artifact: null
      artifact_at_s: 60.0
      artifact_s: 2.0
      artifact_uv: 500.0
      artifact_channels: null
  signal_check:
    name: signal_check
    params:
      decoder: ${decoder}
      channels: null
      mute: []
      rail_uv: null
      spike_uv: 600.0
      swing_uv: 200.0
      muscle_uv: 25.0
      silence_s: 0.65
      wait_if_all_railed: false
  filterEEG:
    name: iir_filter
    params:
      decoder: ${decoder}
      mains_hz: ${mains_hz}
      low_hz: null
      high_hz: null
      deskew: null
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
      allow: []
      trust: ${trust}
      trust_types: ${trust_types}
  kf_clda:
    name: kalman_filter
    params:
      decoder: ${decoder}
      initial_state: ${initial_state}
      trust_initial_state: false
      gain: null
      rest_threshold: 0.6
      adapt: ${adapt}
      mode: split
      half_life_s: 2000.0
      prior_weight_s: 180.0
      adapt_after_s: 1.0
      reaction_s: 0.9
      observation_s: null
      catch_up_s: 0.0
  copilot:
    name: copilot
    params:
      policy: ${copilot}
      strength: ${copilot_strength}
      sureness: ${copilot_sureness}
      max_targets: 8
      catch_up_s: 0.25
  kf_4_directions:
    name: files/own_task.py:OwnTask
    params:
      freeze_s: null
      targets: 4
      axis: auto
      allow_unreachable: false
      target_diameter: 0.4
      target_distance: 0.7
      hold_s: 0.5
      timeout_s: 24.0
      return_to_center: true
      wrong_targets: false
      random_targets: false
      calibration_trials: 0
      calibration_s: 10.0
      max_trials: null
      duration_s: null
      level: 2
