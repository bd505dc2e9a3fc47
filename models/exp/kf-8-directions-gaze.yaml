# kf-4-directions with 8 targets. If an eye tracker connects to port 7780, its gaze is recorded too.
extends: kf-4-directions
vars:
  targets: 8
  gaze: true
