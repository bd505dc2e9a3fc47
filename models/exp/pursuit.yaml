# Five minutes of following a wandering target on a Cyton with Daisy, while CLDA adapts.
extends: ../templates/closed_loop
vars:
  duration_s: 300

modules:
  copilot: {enabled: false}  # It needs targets that stay in their places.
  kf_4_directions: {enabled: false}
  pursuit:
    params:
      axis: ${axis}
      duration_s: ${duration_s}
