"""`synaptick info`: what a recording holds, and what is wrong with it."""

import sys
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from rich.table import Table
from rich.text import Text
from typer import Argument, Option

from scripts.cli._options import JsonFlag, ReadingSetOption
from scripts.report.printing import command, print_json, results, warn

_EVENTS_SHOWN = 30
_NAME_WIDTH = 60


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
        "warnings": list(recording.warnings),
    }
    if config:
        facts["config"] = draft_config(recording, path, options)
    if as_json:
        print_json(facts)
    elif config:
        _print_config(facts)
    else:
        _print_facts(path, facts)


def _print_config(facts: dict[str, Any]) -> None:
    text = facts["config"]
    if "utf" not in (sys.stdout.encoding or "").lower():  # Python's escapes are also YAML's.
        text = text.encode("ascii", "backslashreplace").decode()
    print(text, end="")
    for warning in facts["warnings"]:
        warn(warning)


def _print_facts(path: Path, facts: dict[str, Any]) -> None:
    results.print(
        f"{path}: {facts['format']}, {len(facts['channels'])} channels at {facts['rate_hz']:g} Hz, "
        f"{facts['samples']} samples ({facts['duration_s']:.1f} s)\n"
    )
    spreads = ("none" if std is None else f"{std:.4g}" for std in facts["std_uv"])
    results.print(_table("Channel", "SD (uV)", zip(facts["channels"], spreads, strict=True)))
    results.print()
    events = sorted(Counter(facts["events"]).most_common(_EVENTS_SHOWN))
    results.print(_table("Event", "Count", events) if events else "No events.")
    if rarer := len(facts["events"]) - len(events):
        results.print(f"And {rarer} rarer events, which --json lists.")
    for warning in facts["warnings"]:
        warn(warning)


def _table(name: str, value: str, rows: Iterable[tuple[str, object]]) -> Table:
    table = Table(box=None, pad_edge=False)
    table.add_column(name, max_width=_NAME_WIDTH, no_wrap=True)
    table.add_column(value, justify="right")
    for text, figure in rows:
        table.add_row(Text("".join(c if c.isprintable() else " " for c in text)), str(figure))
    return table
