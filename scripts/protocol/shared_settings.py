"""The `--set` values that all the visits of a study should have in common."""

from collections.abc import Iterable, Mapping

from main.support.settings import read_settings
from scripts.protocol.definition import BOARD_VARIABLES

_PERSONAL = (
    *("decoder", "seed", "mains_hz", "blind", "simulated", *BOARD_VARIABLES),
    *("fullscreen", "monitor", "operator_view"),
)
"""The settings that may differ between the visits of one study."""


def shared_settings(typed: Iterable[str]) -> dict[str, str]:
    """Return each setting's text by name, less those of the subject, the board and the room."""
    texts = {each.name: each.text for each in read_settings(typed)}
    return {name: texts[name] for name in sorted(texts) if name.rpartition(".")[2] not in _PERSONAL}


def setting_differences(own: Mapping[str, str], usual: Mapping[str, str]) -> list[str]:
    """Describe each setting that differs, as in "duration_s is unset instead of 60"."""
    return [
        f"{name} is {own.get(name, 'unset')} instead of {usual.get(name, 'unset')}"
        for name in sorted({*own, *usual})
        if own.get(name) != usual.get(name)
    ]
