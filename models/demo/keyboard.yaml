# What `synaptick demo --choose` runs: copying a text on the keyboard, which needs the extra assist.
extends: choose
vars:
  menu: keyboard
  copy: i need water
