"""Everything that `synaptick analyze` finds in a session."""

from typing import Any

from main.session import Session
from scripts.report.headline import problems, summarize
from scripts.report.streams import continuity, label_counts, stream_rates
from scripts.report.timing import timing_of


def analyze_session(session: Session) -> dict[str, Any]:
    """The summary's keys and the details behind them. No file is ever in memory as a whole."""
    analysis = summarize(session) | {
        "streams": stream_rates(session),
        "labels": label_counts(session),
        "continuity": continuity(session),
        "timing": timing_of(session),
    }
    return analysis | {"problems": problems(analysis)}
