"""Which sample was being measured when each tick first reached the participant's screen.

A tick's own place is the first sample that it had not received. That is early by the age of its
newest sample, by its work, and by the wait for a frame.
"""

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import TASK, TASK_STEP, TICK_SLOT, TIMING
from modules.frame_record import recorded_frames
from modules.recordings.session.facts import eeg_signal

_AHEAD_S = 2.0
"""The arrivals that place a frame: longer than a link's bursts, too short for any drift."""


def on_screen_samples(
    session: Session, positions: NDArray, so_far: NDArray, paused: NDArray, rate_hz: float
) -> NDArray | None:
    """Return each tick's sample, or None if no frames were recorded in real time.

    `positions` numbers eeg.bin's rows, and `so_far` counts the samples up to each tick, with lost
    ones. A tick after the last frame keeps that count, and so does a `paused` one that was skipped.
    """
    frames = recorded_frames(session)
    if session.manifest.get("fast") or not len(frames):
        return None
    if not len(read_s := _read_times(session)):
        return None
    from scipy.ndimage import maximum_filter1d  # Slow to import, and only frames need it.

    first_frames = np.maximum.accumulate(frames[TASK_STEP]).searchsorted(np.arange(len(read_s)))
    shown = np.flatnonzero(first_frames < len(frames))
    # No sample arrives before it is measured, so the promptest arrival tells the time best.
    # Earlier ticks are not used, because the count may have stood still in an outage.
    # Nor do lost samples count, since the frames' clock stands still while a computer sleeps.
    received = positions.searchsorted(so_far)
    leads = received[: len(read_s)] - read_s * rate_hz
    ahead = max(2, round(_AHEAD_S * 1e6 / session.manifest["dt_us"]))
    leads = maximum_filter1d(leads, ahead, origin=-(ahead // 2), mode="nearest")
    measuring = np.floor(leads[shown] + frames["shown_s"][first_frames[shown]] * rate_hz)
    measuring += (so_far - received)[shown]
    samples = so_far.copy()
    samples[shown] = np.fmin(np.fmax(measuring, so_far[shown]), so_far[-1])
    samples = np.maximum.accumulate(samples)
    # The task waits for a window that hangs, and its cue must not last until the next frame.
    skipped = paused & ~np.isin(np.arange(len(so_far)), frames[TASK_STEP])
    samples[skipped] = so_far[skipped]
    return np.minimum.accumulate(samples[::-1])[::-1]


def _read_times(session: Session) -> NDArray:
    """Return when each tick's source had read its samples, in seconds on the frames' clock."""
    schedule, writers = session.manifest["schedule"], eeg_signal(session).get("writers")
    has_steps = all(session.has(TIMING, field, len(schedule)) for field in ("start_us", "step_us"))
    if not (has_steps and session.has(TIMING, "wake_us") and session.has(TASK, TICK_SLOT)):
        return np.empty(0)
    source = next((at for at, node in enumerate(schedule) if [node] == writers), -1)
    after_us = session.column(
        TIMING, lambda t: t["wake_us"] + t["start_us"][:, source] + t["step_us"][:, source]
    )
    slots = session.column(TASK, TICK_SLOT)[: len(after_us)]
    return ((slots + 1.0) * session.manifest["dt_us"] + after_us[: len(slots)]) / 1e6
