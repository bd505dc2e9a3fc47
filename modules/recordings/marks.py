"""Marks over the data that a device or a data set says must not be used."""

from bisect import bisect_left, bisect_right
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from modules.recordings.recording import GAP, REJECTED, Event

_GDF_TRIAL_START, _GDF_REJECTED = "768", "1023"
_GDF_CUES = ("769", "770", "771", "772", "774", "780", "783")


def hold_over_gaps(samples: NDArray, lost: NDArray, rate_hz: float) -> list[Event]:
    """Give each `lost` row the values before it, in place, and mark each run of them."""
    runs = np.flatnonzero(np.diff(lost, prepend=False, append=False)).reshape(-1, 2).tolist()
    for start, end in runs:
        if end - start < len(samples):
            samples[start:end] = samples[start - 1 if start else end]
    return [Event(GAP, start / rate_hz, (end - start) / rate_hz) for start, end in runs]


def with_gdf_rejections(events: Sequence[Event], rate_hz: float, end_s: float) -> list[Event]:
    """Turn GDF's code for a rejected trial into a `BAD_rejected` mark over that trial."""
    cues = sorted(event.onset_s for event in events if event.name in _GDF_CUES)
    if not cues:
        return list(events)  # The marks are not GDF's, so 1023 may mean anything.
    starts = sorted(event.onset_s for event in events if event.name == _GDF_TRIAL_START)
    slack_s = 1.5 / rate_hz

    def over_its_trial(mark: Event) -> Event:
        if following := bisect_right(starts, mark.onset_s + slack_s):
            first_s, last_s = [*starts, end_s][following - 1 : following + 1]
        else:  # With no marks for the starts, the trial is that of the next cue.
            cue_s = [*cues, end_s][bisect_left(cues, mark.onset_s - slack_s)]
            first_s = min(mark.onset_s, cue_s)
            last_s = max(cue_s + slack_s, mark.onset_s + mark.duration_s)
        return Event(REJECTED, first_s, max(0.0, last_s - first_s))

    return [over_its_trial(event) if event.name == _GDF_REJECTED else event for event in events]
