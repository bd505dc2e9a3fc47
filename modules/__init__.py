"""The stages of the pipeline: each one's maths, and beside it the module that gives it ports."""
