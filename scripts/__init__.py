"""What people run: the commands, the Python package, protocols, the console and reports."""

import sys
from pathlib import Path

# `python -m` puts the working directory first on the path, where a lab's own main.py or modules/
# would hide ours, so it goes last. No helper in `main` can do this: `main` is what is hidden.
if sys.argv[:1] == ["-m"] and not Path(__file__).parents[1].samefile("."):
    sys.path.sort(key=lambda entry: entry == str(Path.cwd()))

from main.support.threads import limit_native_threads

limit_native_threads()
