vars:
  seed: 0
  mains_hz: null
  prompt_s: 3.0
  rest_s: 0.0
  blocks: 2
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
      - C3
      - C4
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
      decoder: null
      channels: null
      rail_uv: null
      spike_uv: 600.0
      silence_s: 0.65
  filterEEG:
    name: iir_filter
    params:
      decoder: null
      mains_hz: ${mains_hz}
      low_hz: null
      high_hz: null
    sync:
    - signal_check
  logger:
    name: logger
    params:
      sync_s: 2.0
  prompts:
    name: prompts
    params:
      words:
        left: Left Hand
        right: Right Hand
        up: Both Hands
        down: Feet
      prompt_s: ${prompt_s}
      rest_s: ${rest_s}
      blocks: ${blocks}
