"""Which channels a session's operator muted."""

import numpy as np

from main.session import Session
from main.session_format import TASK
from modules.labels import ChannelFault

_FAULTS = "channel_faults"


def muting_warnings(session: Session) -> list[str]:
    """A sentence that names them, if there are any: their EEG is recorded like any other's."""
    names = session.manifest.get("channels") or ()
    if not (
        TASK in session and len(session[TASK]) and _FAULTS in (session[TASK].dtype.names or ())
    ):
        return []
    field = session[TASK].dtype[_FAULTS]
    if field.base != np.int8 or field.shape != (len(names),):
        return []
    muted = session.column(TASK, lambda task: task[_FAULTS] & ChannelFault.MUTED.value != 0)
    parts = [
        f"{name} for {max(share, 0.01):.0%}"
        for name, share in zip(names, muted.mean(axis=0).tolist(), strict=True)
        if share
    ]
    if not parts:
        return []
    return [
        f"The operator muted {', '.join(parts)} of the session. A muted channel is still recorded. "
        "To train without it, leave it out of 'channels'."
    ]
