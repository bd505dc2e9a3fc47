# What `synaptick demo --choose` runs without the extra assist: choosing among eight words.
extends: ../sim/choose
vars:
  display: false
  copy: random
