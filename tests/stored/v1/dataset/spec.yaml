format:
  channels: 2
  sample_rate_hz: 160.0
  window_length: 160
recordings:
- path: data.float32
