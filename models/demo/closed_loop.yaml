# What `synaptick demo` runs.
extends: ../sim/simulated_subject
vars:
  display: false
  target_diameter: 0.3  # Leaves room to pass the other seven.
