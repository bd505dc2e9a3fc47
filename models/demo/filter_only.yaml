# A recording, filtered and logged, for one that no decoder fits.
extends: ../templates/session
vars:
  display: false
  input: ../../data/demo/recording.edf
  check_signal: true
  # How to read a file that is ambiguous.
  rate_hz:
  unit:
  stream:
  board:
  channel_names:
  marker_column:
  encoding:

modules:
  signal_check:
    enabled: ${check_signal}
  UpdateEEG:
    name: playback
    params:
      input: ${input}
      rate_hz: ${rate_hz}
      unit: ${unit}
      stream: ${stream}
      board: ${board}
      channel_names: ${channel_names}
      marker_column: ${marker_column}
      encoding: ${encoding}
