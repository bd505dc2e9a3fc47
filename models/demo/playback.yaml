# A recording, filtered, decoded and logged.
extends: closed_loop
vars:
  input: ../../data/demo/recording.edf
  adapt: false  # Whoever was recorded never saw these targets.
  # How to read a file that is ambiguous.
  rate_hz:
  unit:
  stream:
  board:
  channel_names:
  marker_column:
  eeg_columns:
  encoding:
  marker_stream:
  marker_offset_s:

modules:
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
      eeg_columns: ${eeg_columns}
      encoding: ${encoding}
      marker_stream: ${marker_stream}
      marker_offset_s: ${marker_offset_s}
  kf_4_directions:
    params:
      allow_unreachable: true  # A recording aims at nothing, so any decoder will do.
