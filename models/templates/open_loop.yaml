# Prompts, with no feedback: the recording that a first decoder is trained on.
extends: session
vars:
  blocks: 3
  prompt_s: 20
  rest_s: 2
  long_rests: false
  long_rest_s:  # By default as long as a prompt.

modules:
  prompts:
    params:
      blocks: ${blocks}
      prompt_s: ${prompt_s}
      rest_s: ${rest_s}
      long_rests: ${long_rests}
      long_rest_s: ${long_rest_s}
