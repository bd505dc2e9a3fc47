"""How many frames the participant's screen showed and dropped."""

from typing import Any

import numpy as np

from main.session import Session
from modules.frame_record import recorded_frames

MANY_DROPPED = 0.05
"""The share of the frames that were due, from which dropping them is a fault."""


def frames_of(session: Session) -> dict[str, Any] | None:
    """Count the frames, as a summary's key. None if none were recorded in real time."""
    frames = recorded_frames(session)
    if len(frames) < 2 or session.manifest.get("fast"):
        return None
    intervals_s, dropped = np.diff(frames["shown_s"]), int(frames["dropped"].clip(0).sum())
    if not (np.isfinite(intervals_s).all() and intervals_s.sum() > 0):
        return None
    return {
        "shown": len(frames),
        "dropped": dropped,
        "dropped_share": dropped / (dropped + len(frames)),
        "rate_hz": round(float(len(intervals_s) / intervals_s.sum()), 2),
        "longest_ms": round(1000 * float(intervals_s.max()), 1),
        "flickering": int(np.count_nonzero(frames["flickering"])),
    }


def dropped_text(frames: dict[str, Any] | None) -> str:
    """Describe the result of `frames_of` in a clause if it shows a fault. Otherwise it is empty."""
    if frames is None or frames["dropped_share"] <= MANY_DROPPED:
        return ""
    return f"the screen dropped {frames['dropped_share']:.0%} of its frames"
