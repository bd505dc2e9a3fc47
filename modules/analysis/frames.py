"""How many frames the participant's screen showed and dropped."""

from typing import Any

import numpy as np

from main.session import Session
from modules.display.frame_record import recorded_frames

MANY_DROPPED = 0.05
"""The share of the frames that were due, from which dropping them is a fault."""
DROPPED_ADVICE = "Close other programs, or make the window smaller."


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


def drops_many(frames: dict[str, Any] | None) -> bool:
    """Tell whether the result of `frames_of` shows a fault."""
    return frames is not None and frames["dropped_share"] > MANY_DROPPED
