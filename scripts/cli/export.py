"""`synaptick export`: a session, or any other recording, as BIDS, EDF, FIF or CSV."""

from collections import Counter
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, OutOption, ReadingSetOption
from scripts.report.printing import print_json, results, warn


@command
def export(
    source: Annotated[
        Path, typer.Argument(metavar="SESSION", help="A session's folder, or any other recording.")
    ],
    to: Annotated[str, typer.Option("--to", metavar="bids|edf|fif|csv", help="The format.")],
    out: OutOption = None,
    subject: Annotated[
        str | None,
        typer.Option(
            "--subject", metavar="ID", help="Letters and digits. By default the recording's own."
        ),
    ] = None,
    settings: ReadingSetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a session's raw EEG and its trials for other programs."""
    from modules.recordings.export import export_recording
    from modules.recordings.options import options_from_settings
    from modules.recordings.reader import read_recording
    from scripts.report.recording_text import recording_size

    recording = read_recording(source, options_from_settings(settings or ()))
    exported = export_recording(recording, to.lower(), out, subject)
    events = Counter(event.name for event in recording.events)
    for warning in exported.warnings:
        warn(warning)
    if as_json:
        facts = {"format": to.lower(), "rate_hz": recording.rate_hz, "stand_in": recording.stand_in}
        sizes = {"channels": recording.channels, "samples": len(recording.samples)}
        print_json(asdict(exported) | facts | sizes | {"events": events})
        return
    results.print(f"{recording_size(recording)}, {events.total():,} events")
    if exported.resolution_uv:
        results.print(f"Resolution: {exported.resolution_uv:.2g} uV or finer")
    if recording.stand_in:
        results.print(f"The EEG is from a stand-in, not a person: {recording.stand_in}")
    results.print(f"Exported to {exported.file}")
