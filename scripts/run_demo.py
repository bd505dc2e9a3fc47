"""Decode a recording, by default the bundled one: `python scripts/run_demo.py`."""

from scripts.cli._command import command, run_as_script
from scripts.cli._options import (
    FastFlag,
    InlineFlag,
    InputOption,
    JsonFlag,
    OutOption,
    SecondsOption,
    SetOption,
)


@command
def play_back(
    recording: InputOption = None,
    seconds: SecondsOption = None,
    fast: FastFlag = False,
    inline: InlineFlag = False,
    settings: SetOption = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Filter, decode and log a recording, by default the bundled one, with no screen."""
    from scripts.cli._demo import run_demo

    run_demo("playback", recording, seconds, fast, inline, settings, out, as_json)


if __name__ == "__main__":
    run_as_script(play_back)
