# What `synaptick demo` runs.
extends: ../sim/simulated_subject
vars:
  display: false
