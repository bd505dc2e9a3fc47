"""Telling from `channel_faults` that no EEG arrives. It needs no kernel, so it imports quickly."""

import numpy as np
from numpy.typing import NDArray

from modules.labels import ChannelFault

WATCHED_KEY = "watched_columns"
"""The fact, in session.json, that lists the columns of the channels in use."""

_DEAD = int(ChannelFault.RAILED | ChannelFault.FLAT | ChannelFault.MUTED)


def all_dead(faults: NDArray) -> NDArray[np.bool_]:
    """Whether every channel is railed, flat or muted, given its `ChannelFault`: (..., channels)."""
    return np.asarray(np.all(faults & _DEAD, axis=-1))
