"""`synaptick export`: subjects, sessions or any other recordings, as BIDS, EDF, FIF or CSV."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from scripts.cli._command import command
from scripts.cli._options import JsonFlag, ReadingSetOption
from scripts.report.printing import print_json, results, warn


@command
def export(
    sources: Annotated[
        list[Path],
        typer.Argument(
            metavar="SESSION_OR_SUBJECT...",
            help="Subjects' folders or IDs, sessions' folders, or any other recordings.",
        ),
    ],
    to: Annotated[str, typer.Option("--to", metavar="bids|edf|fif|csv", help="The format.")],
    out: Annotated[
        Path | None,
        typer.Option(
            "--out",
            metavar="DIR",
            help="The folder to create, or an earlier BIDS export to add to. Never overwrites.",
        ),
    ] = None,
    subject: Annotated[
        str | None,
        typer.Option(
            "--subject", metavar="ID", help="Letters and digits. By default the recording's own."
        ),
    ] = None,
    settings: ReadingSetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write the raw EEG and trials of sessions, or of a whole study, for other programs."""
    from modules.recordings.options import options_from_settings
    from scripts.protocol.exporting import export_all

    exported = export_all(sources, to, out, subject, options_from_settings(settings or ()))
    for warning in exported.warnings:
        warn(warning)
    if as_json:
        print_json(asdict(exported))
        return
    added, total = len(exported.added), len(exported.files)
    if total > 1 or not added:
        results.print(f"Recordings: {added:,} added, {total - added:,} there already")
    if exported.channels and exported.rate_hz:
        results.print(
            f"{len(exported.channels)} channels at {exported.rate_hz:g} Hz, "
            f"{exported.samples / exported.rate_hz:.1f} s, {sum(exported.events.values()):,} events"
        )
    if exported.resolution_uv:
        results.print(f"Resolution: {exported.resolution_uv:.2g} uV or finer")
    if exported.stand_in:
        results.print(f"The EEG is from a stand-in, not a person: {exported.stand_in}")
    results.print(f"Exported to {exported.file if total == 1 else exported.folder}")
