"""Where the electrodes of the 10-10 system lie on a spherical head, worked out from their names."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.channels import channel_key

STEP = math.radians(18)
"""The angle between neighbours: a tenth of the arc from nasion to inion."""

_ROWS = ("N", "FP", "AF", "F", "FC FT", "C T", "CP TP", "P", "PO", "O", "I")
_STEPS_FORWARD = {prefix: 5 - i for i, row in enumerate(_ROWS) for prefix in row.split()}
_NEAREST_TO_EARS = {"A1": "T9", "A2": "T10", "M1": "TP9", "M2": "TP10"}
_NAME = re.compile(rf"({'|'.join(_STEPS_FORWARD)})(Z|10|[1-9])")


def electrode_position(name: str) -> NDArray[np.float64]:
    """A unit vector: x to the right, y to the nose, z through Cz."""
    key = channel_key(name)
    if not (match := _NAME.fullmatch(_NEAREST_TO_EARS.get(key, key))):
        raise InputError(
            f"'{name}' is not an electrode of the 10-10 system. Use names such as C3, FCz or PO7."
        )
    forward = _STEPS_FORWARD[match[1]]
    number = 0 if match[2] == "Z" else int(match[2])
    right, ahead = _steps_from_vertex(forward, (number + 1) // 2)
    polar = STEP * math.hypot(right, ahead)
    azimuth = math.atan2(-right if number % 2 else right, ahead)
    radius = math.sin(polar)
    return np.array([radius * math.sin(azimuth), radius * math.cos(azimuth), math.cos(polar)])


def _steps_from_vertex(forward: int, column: int) -> tuple[float, float]:
    """A place on a flat map of the scalp. Each row runs from the midline to the ring through T7."""
    if column == 0:
        return 0.0, forward
    # The rows Fp, O, N and I have no inner columns: their first pair already lies on a ring.
    on_ring = abs(forward) >= 4 or column >= 4
    ring = 5 if abs(forward) == 5 or column == 5 else 4
    azimuth = math.pi / 2 - STEP * max(-4, min(4, forward))
    share = 1.0 if on_ring else column / 4
    right, ahead = ring * math.sin(azimuth), ring * math.cos(azimuth)
    return share * right, share * ahead + (1 - share) * forward
