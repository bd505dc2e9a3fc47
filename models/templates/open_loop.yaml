# Prompts, with no feedback: the recording that a first decoder is trained on.
extends: session
vars:
  blocks: 3
  prompt_s: 20
  rest_s: 2
  long_rests: false
  long_rest_s:  # By default as long as a prompt.
  flicker_hz:  # To look at patches: default, or as in {left: 13, right: 17}.

modules:
  prompts:
    params:
      blocks: ${blocks}
      prompt_s: ${prompt_s}
      rest_s: ${rest_s}
      long_rests: ${long_rests}
      long_rest_s: ${long_rest_s}
      flicker_hz: ${flicker_hz}
