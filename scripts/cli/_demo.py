"""Running the demo."""

from collections.abc import Sequence
from contextlib import ExitStack
from importlib.util import find_spec
from pathlib import Path

from main.run import RunOptions
from main.support.locations import BUNDLED_MODELS
from main.support.settings import read_settings
from scripts.cli._session import run_one_session

DEMO_SECONDS = 30.0
CHOOSING_SECONDS = {"choose": 60.0, "keyboard": 300.0}
"""The longest run of each model. The keyboard ends sooner, once its text is right."""


def choosing_model(settings: Sequence[str]) -> str:
    """Name the keyboard's model, unless its word list is missing or the user names a menu."""
    names = {each.name.rpartition(".")[2] for each in read_settings(settings)}
    return "keyboard" if find_spec("wordfreq") and "menu" not in names else "choose"


def run_demo(
    model: str,
    recording: Path | None,
    seconds: float | None,
    fast: bool,
    inline: bool,
    settings: list[str] | None,
    out: Path | None,
    as_json: bool,
    console: bool = False,
) -> None:
    """Run the demo's `model`, or the playback model that suits `recording` if one is given."""
    options = RunOptions(DEMO_SECONDS if seconds is None else seconds, fast, inline, out=out)
    with ExitStack() as stack:
        if recording is not None:
            from scripts.cli._playback import choose_playback

            settings = [f"input={recording.absolute()}", *(settings or ())]
            model, settings = stack.enter_context(choose_playback(recording, settings))
        path = BUNDLED_MODELS / "demo" / model
        run_one_session(path, settings, options, as_json, console, with_page=True)
