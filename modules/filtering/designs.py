"""SciPy's filter designs, kept on disk: importing `scipy.signal` is a third of a start."""

import hashlib
import importlib
import os
import pickle
import platform
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import scipy
from numpy.typing import NDArray

from main.support.atomic import replacing

_DIGEST_BYTES = hashlib.sha256().digest_size


def designed(function: str, *arguments: Any, **options: Any) -> NDArray[np.float64]:
    """What this function of `scipy.signal` gives, bit for bit, as one flat array.

    A file that is damaged, or that cannot be written, only costs the import.
    """
    # Another version or processor may round differently.
    maker = scipy.__version__, np.__version__, platform.node(), platform.machine()
    request = pickle.dumps((maker, function, arguments, options))
    folder = Path(os.environ.get("NUMBA_CACHE_DIR") or Path(__file__).with_name("__pycache__"))
    path = folder / f"design-{hashlib.sha256(request).hexdigest()[:32]}.bin"
    with suppress(OSError):
        kept = path.read_bytes()
        digest, numbers = kept[:_DIGEST_BYTES], kept[_DIGEST_BYTES:]
        if digest == hashlib.sha256(request + numbers).digest():
            return np.frombuffer(numbers).copy()
    design = getattr(importlib.import_module("scipy.signal"), function)(*arguments, **options)
    design = np.asarray(design, np.float64).ravel()
    with suppress(OSError), replacing(path) as file:
        file.write(hashlib.sha256(request + design.tobytes()).digest() + design.tobytes())
    return design
