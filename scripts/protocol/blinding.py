"""What may be shown of a block whose condition is hidden."""

from collections.abc import Mapping
from typing import Any

_ABOUT_THE_RECORDING = (
    *("session", "status", "error", "seconds", "fast", "stand_in", "playback", "ticks", "overruns"),
    *("samples", "samples_lost", "outage_s", "continuity", "damage", "warnings"),
    *("rejected", "rejected_labels", "changes"),
)


def blinded_summary(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Keep only the values of a session's summary that say whether it was recorded well.

    The scores would give the condition away, and so would the time that a tick takes.
    """
    kept = {key: summary[key] for key in _ABOUT_THE_RECORDING if key in summary}
    return dict.fromkeys(summary) | {"tick_us": {"p50": None, "p99": None}} | kept
