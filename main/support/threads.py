"""Keeping numerical libraries to one thread. Importable before numpy, which is when it works."""

import os

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)


def limit_native_threads(insist: bool = False) -> None:
    """Limit BLAS and OpenMP to one thread, so that processes share cores and results repeat.

    A number that the user has set stands, unless we `insist`.
    """
    for variable in THREAD_VARIABLES:
        if insist or variable not in os.environ:
            os.environ[variable] = "1"
