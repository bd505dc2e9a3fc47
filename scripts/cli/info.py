"""`synaptick info`: what a recording holds, and what is wrong with it."""

import sys
from collections import Counter
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, ReadingSetOption
from scripts.report.printing import print_json, warn


@command
def info(
    path: Annotated[Path, Argument(metavar="FILE", help="A recording, or a session's folder.")],
    settings: ReadingSetOption = None,
    as_json: JsonFlag = False,
    config: Annotated[
        bool, Option("--config", help="Print a training configuration for it, ready to edit.")
    ] = False,
) -> None:
    """Show a recording's channels, rate, length and events, and what is wrong with it."""
    from modules.recordings.draft_config import draft_config
    from modules.recordings.options import options_from_settings
    from modules.recordings.quality import standard_deviations
    from modules.recordings.reader import read_recording
    from scripts.report.recording_text import describe_recording
    from scripts.report.terminal import print_page

    options = options_from_settings(settings or ())
    recording = read_recording(path, options)
    facts: dict[str, Any] = {
        "format": recording.format,
        "channels": list(recording.channels),
        "rate_hz": recording.rate_hz,
        "samples": len(recording.samples),
        "duration_s": recording.duration_s,
        "events": dict(sorted(Counter(event.name for event in recording.events).items())),
        "std_uv": standard_deviations(recording.samples),
        "mains_hz": recording.mains_hz,
        "rail_uv": recording.rail_uv,
        "late_channels": list(recording.late_channels),
        "muted": [span._asdict() for span in recording.muted],
        "subject": recording.subject,
        "stand_in": recording.stand_in,
        "warnings": list(recording.warnings),
    }
    if config:
        facts["config"] = draft_config(recording, path, options)
    if as_json:
        print_json(facts)
        return
    if config:
        _print_config(facts["config"])
    else:
        print_page(describe_recording(recording))
    for warning in recording.warnings:
        warn(warning)


def _print_config(text: str) -> None:
    if "utf" not in (sys.stdout.encoding or "").lower():  # Python's escapes are also YAML's.
        text = text.encode("ascii", "backslashreplace").decode()
    print(text, end="")
