"""The cases of `synaptick bench`, which measure the figures in the manual. See cases.py."""
