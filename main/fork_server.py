"""Imported last by the fork server, and by nothing else."""

import atexit
import gc
import os

# A child's collector would otherwise write to every shared page, and so copy it.
gc.freeze()
# The server has nothing to save, and should not linger once the parent has gone.
atexit.register(os._exit, 0)
