"""Whether a decoder is quick enough for the tick."""

import statistics
import time

import numpy as np

from modules.decoding.methods import Weights, classifier

_SHARE_OF_TICK = 0.5
"""The other stages need time too, and some windows take longer than most."""
_TRIES = 7


def speed_warnings(weights: Weights, window_samples: int, dt: float) -> list[str]:
    """What to say if a window takes too long for a tick of `dt` seconds.

    It is never more than a warning: a time differs from run to run, and a replay must not.
    """
    network, shape = classifier(weights, window_samples), (weights.channel_count, window_samples)
    window, times = np.random.default_rng(0).standard_normal(shape, np.float32), []
    for _ in range(_TRIES):
        began = time.perf_counter()
        network.infer(window)
        times.append(time.perf_counter() - began)
    if (seconds := statistics.median(times)) <= _SHARE_OF_TICK * dt:
        return []
    enough_us = 10_000 * int(np.ceil(100 * seconds / _SHARE_OF_TICK))
    return [
        f"The decoder takes {1e3 * seconds:.3g} ms a window, which is over half of a tick of "
        f"{1e3 * dt:g} ms, so a live session may have late ticks. Use a smaller model or fewer "
        f"channels, or lengthen the tick with --set dt={enough_us}. Replays and --fast runs only "
        "take longer."
    ]
