"""A sweep's options: those that are fixed, and those with several values to try."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from main.support.errors import Place, Problems
from main.support.settings import Setting, read_settings
from modules.decoding.methods import is_own
from Offline_EEGNet.config import TrainingOptions


@dataclass(frozen=True)
class Grid:
    """The options of a sweep, as they were given, so that they are read as `train` reads them."""

    fixed: list[Setting]
    spanned: dict[str, list[Setting]]

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in self.spanned.values())

    def combinations(self) -> list[tuple[dict[str, str], list[Setting]]]:
        """List each combination's spanned values, as text, with all of its settings.

        The last option changes fastest. A built-in method that is tried beside a lab's own is
        given none of its arguments, so it is tried only once.
        """
        has_own = any(is_own(method.text) for method in self.spanned.get("method", ()))
        found = {}
        for chosen in itertools.product(*self.spanned.values()):
            settings = [*self.fixed, *chosen]
            if has_own and not any(s.name == "method" and is_own(s.text) for s in chosen):
                settings = [s for s in settings if not _is_argument(s.name)]
            texts = dict.fromkeys(self.spanned, "")
            texts |= {s.name: s.text for s in settings if s.name in self.spanned}
            found[tuple(texts.values())] = texts, settings
        return list(found.values())


def parse_grid(settings: Sequence[str], spans: Sequence[str]) -> Grid:
    """Parse `settings`, each "name=value", and `spans`, each "name=a,b,c"."""
    grid, problems = Grid([], {}), Problems()
    for flag, texts in (("--set", settings), ("--grid", spans)):
        for setting in read_settings(texts, problems, flag):
            name, value = setting.name, setting.text
            if name in grid.spanned or any(name == other.name for other in grid.fixed):
                problems.add(Place(), f"'{name}' is given twice. Write --grid {name}=a,b once.")
            elif flag == "--set" and not _is_span(name, value):
                grid.fixed.append(setting)
            else:
                values = _values(name, value)
                grid.spanned[name] = [Setting(name, text) for text in values]
                if "" in values:
                    typed = f"{flag} {name}={value}"
                    problems.add(Place(), f"'{typed}' has an empty value. Write {name}=a,b.")
    problems.raise_if_any()
    return grid


def _is_argument(name: str) -> bool:
    return name.partition(".")[0] == "arguments"


def _is_span(name: str, value: str) -> bool:
    """Tell whether a `--set` value lists alternatives. Lists of channels and free text do not."""
    field = TrainingOptions.model_fields.get(name)
    if field is None:
        return _is_argument(name) and len(_split(value)) > 1
    return value.startswith("[") or (len(_split(value)) > 1 and field.annotation is not str)


def _values(name: str, text: str) -> list[str]:
    """List the alternatives in `text`, without repeats."""
    if name in TrainingOptions.model_fields and text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    return list(dict.fromkeys(value.strip().strip("'\"") for value in _split(text)))


def _split(text: str) -> list[str]:
    """Split at the commas that lie outside brackets."""
    values, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            values.append("")
        else:
            values[-1] += letter
    return values
