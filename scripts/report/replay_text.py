"""A replay in words: whether it matches its recording, and where it differs."""

from typing import TYPE_CHECKING

from scripts.report.page import Block, Page, Section, Table

if TYPE_CHECKING:
    from main.replay import ReplayResult

OPEN_LOOP_NOTE = (
    "The recorded EEG did not react to the new cursor, so these scores do not show how the "
    "participant would have done with these settings."
)


def replay_verdict(result: "ReplayResult") -> str:
    if result.identical:
        return f"identical, bit for bit, over {result.run.ticks:,} ticks"
    ticks = f"{result.run.ticks:,} of {result.original_ticks:,} ticks"
    return f"not identical over {ticks}; signals that differ: {len(result.differences)}"


def describe_replay(result: "ReplayResult", *more: Block) -> Page:
    """Describe how a replay differs. The recording's damage is left to the caller."""
    rows = [
        (
            f"{found.file} {found.field}",
            "" if found.first_tick is None else f"{found.first_tick:,}",
            f"{found.records:,}",
            "missing or another shape" if found.largest is None else f"{found.largest:.3g}",
        )
        for found in result.differences
    ]
    table = Table(("differs", "from tick", "records", "largest difference"), rows)
    notices = [f"Not compared: {', '.join(result.not_compared)}."] if result.not_compared else []
    notices += [
        f"This release refuses to run {node}, so its recorded outputs were used: {reason}"
        for node, reason in result.refused.items()
    ]
    if result.other_release and not result.identical:
        notices.append(f"The session was recorded by Synaptick {result.other_release}.")
    verdict = f"{replay_verdict(result).capitalize()}."
    return Page("Replay", verdict, [], notices, [Section("", [table, *more])])
