"""pygame, imported with no banner and with the process's signals left alone."""

import os
import warnings

os.environ.setdefault("PYGAME_HIDE_SUPPORT_PROMPT", "1")
os.environ["SDL_NO_SIGNAL_HANDLERS"] = "1"

with warnings.catch_warnings():
    # pygame imports pkg_resources, which warns that it is deprecated.
    warnings.simplefilter("ignore")
    import pygame

__all__ = ["pygame"]
