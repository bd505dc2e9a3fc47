# A recording, filtered and logged, for one that no decoder fits.
extends: playback
vars:
  decoder:
  check_signal: true

modules:
  signal_check:
    enabled: ${check_signal}
  decoder_hidden: {enabled: false}
  kf_clda: {enabled: false}
  copilot: {enabled: false}
  kf_4_directions: {enabled: false}
