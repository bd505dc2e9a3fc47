# What every session has: EEG from an OpenBCI board, checked, filtered, shown and recorded.
vars:
  dt: 16000  # Microseconds: two samples at 125 Hz, and a new tick for each frame at 60 Hz.
  seed: random
  serial_port:
  mains_hz:
  display: true
  fullscreen: false
  operator_view: false
  epilepsy_asked: false  # Only --set or the operator's answer confirms it, never a file.
  gaze: false
  lsl: false  # Publishing also needs lsl_outlet.scope=network.
  markers:  # The name of an LSL stream whose markers are recorded.

modules:
  timer:
    params:
      dt: ${dt}
  UpdateEEG:
    name: openbci
    params:
      serial_port: ${serial_port}
  signal_check:
  filterEEG:
    name: iir_filter
    sync: [signal_check]  # One chain stays on one core; waking another costs more than either step.
    params:
      mains_hz: ${mains_hz}
  gaze:
    enabled: ${gaze}
  lsl_markers:
    params:
      stream_name: ${markers}
  logger:
  display:
    enabled: ${display}
    params:
      fullscreen: ${fullscreen}
      operator_view: ${operator_view}
      epilepsy_asked: ${epilepsy_asked}
  lsl_outlet:
    enabled: ${lsl}
