"""The cases of `synaptick bench`: one file each, with a function `compare`."""
