# EEG chooses from a menu, by random questions.
extends: session
vars:
  decoder: auto
  flicker_hz:  # Of a flicker decoder, such as {left: 13, right: 17, up: 21}.
  trust:  # Python files that a lab's own decoder may run.
  trust_types:
  menu: eight  # Or yes_no, keyboard, pointer, or a YAML file.
  language: en  # Of the keyboard.
  word_prior: true
  copy:  # A text, or random: what to choose, so that it can be scored.
  false_per_hour: 0.1
  act: false  # Only if true do selections speak, type, click or send.
  duration_s:

modules:
  signal_check:
    params:
      decoder: ${decoder}
  filterEEG:
    params:
      decoder: ${decoder}
  decoder_hidden:
    name: decoder
    params:
      decoder: ${decoder}
      flicker_hz: ${flicker_hz}
      trust: ${trust}
      trust_types: ${trust_types}
  choose:
    params:
      menu: ${menu}
      language: ${language}
      word_prior: ${word_prior}
      copy: ${copy}
      false_per_hour: ${false_per_hour}
      duration_s: ${duration_s}
  act:
    enabled: ${act}
    params:
      language: ${language}
