"""What a decoder's output is worth as evidence: less its lasting bias, and nothing at rest."""

import math

import numpy as np
from numpy.typing import NDArray

from modules.kernel import kernel

FLOOR = 0.08
"""Added to each probability, so that no class is ruled out, however sure the decoder is."""
SHARPNESS = 1.5
"""The power that gives back to moderate probabilities what the floor takes from them."""
FIRST_BIAS_S, BIAS_S = 15.0, 120.0
"""The time over which a bias is learnt: at first, and in the end."""
MOST_BIAS = 1.0
"""In log probability. Beyond it, a class that is never heard is taken never to be meant."""
MOVING = 0.2
"""From this value of `moving`, the output counts in full; at 0, not at all."""
LATELY_S = 7.0
RESTING_LATELY, MOVING_LATELY = 0.22, 0.5
"""The same for the mean of `moving` over `LATELY_S`: a stir in a long rest is no evidence."""

_BIAS, _HEARD_S, _LATELY = 0, 4, 5


def first_memory(batch: int) -> NDArray[np.float64]:
    """(batch, 6): each class's bias, the seconds of evidence so far, and the mean of `moving`."""
    memory = np.zeros((batch, 6))
    memory[:, _LATELY] = MOVING_LATELY
    return memory


@kernel()
def activity(memory: NDArray, moving: float, dt_s: float) -> float:
    """How far the last `dt_s` seconds count, from 0 to 1."""
    memory[_LATELY] -= math.expm1(-dt_s / LATELY_S) * (moving - memory[_LATELY])
    lately = (memory[_LATELY] - RESTING_LATELY) / (MOVING_LATELY - RESTING_LATELY)
    return min(max(moving / MOVING, 0.0), 1.0) * min(max(lately, 0.0), 1.0)


@kernel()
def remove_bias(
    memory: NDArray, probabilities: NDArray, known: NDArray, seconds: float, said: NDArray
) -> None:
    """Set `said` (4,), and move the bias so that in the long run each class is said as often.

    The bias is not learnt from what the belief expects: a wrong belief would then confirm itself.
    """
    total = count = 0.0
    for index in range(4):
        unbiased = math.log(probabilities[index] + FLOOR) - memory[_BIAS + index]
        said[index] = known[index] * math.exp(SHARPNESS * unbiased)
        total, count = total + said[index], count + known[index]
    memory[_HEARD_S] += seconds
    rate = seconds / min(FIRST_BIAS_S + memory[_HEARD_S], BIAS_S)
    for index in range(4):
        said[index] /= total
        bias = memory[_BIAS + index] + rate * (count * said[index] - known[index])
        memory[_BIAS + index] = min(max(bias, -MOST_BIAS), MOST_BIAS)
