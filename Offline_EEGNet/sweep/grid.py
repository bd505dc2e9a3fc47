"""From `--set` and `--grid` to every combination of options."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from main.support.errors import Place, Problems
from main.support.settings import split_settings
from Offline_EEGNet.config import TrainingOptions


@dataclass(frozen=True)
class Grid:
    """Values stay as they were typed, so that `load_config` reads them as it does for `train`."""

    fixed: dict[str, str]
    spanned: dict[str, list[str]]

    @property
    def size(self) -> int:
        return math.prod(len(values) for values in self.spanned.values())

    def combinations(self) -> list[dict[str, str]]:
        """One value for each spanned option; the last option changes fastest."""
        rows = itertools.product(*self.spanned.values())
        return [dict(zip(self.spanned, row, strict=True)) for row in rows]

    def settings(self, combination: dict[str, str]) -> list[str]:
        return [f"{name}={value}" for name, value in (self.fixed | combination).items()]


def parse_grid(settings: Sequence[str], spans: Sequence[str]) -> Grid:
    """`settings` are each "name=value", and `spans` each "name=a,b,c"."""
    grid, problems = Grid({}, {}), Problems()
    for flag, texts in (("--set", settings), ("--grid", spans)):
        for name, value in split_settings(texts, problems, flag):
            if name in grid.fixed or name in grid.spanned:
                problems.add(Place(), f"'{name}' is given twice. Write --grid {name}=a,b once.")
            elif flag == "--set" and not _is_span(name, value):
                grid.fixed[name] = value
            else:
                grid.spanned[name] = _values(name, value)
                if "" in grid.spanned[name]:
                    typed = f"{flag} {name}={value}"
                    problems.add(Place(), f"'{typed}' has an empty value. Write {name}=a,b.")
    problems.raise_if_any()
    return grid


def _is_span(name: str, value: str) -> bool:
    """`recordings` and `channels` are lists by nature, and free text may hold a comma."""
    field = TrainingOptions.model_fields.get(name)
    if field is None:
        return False
    return value.startswith("[") or ("," in value and field.annotation is not str)


def _values(name: str, text: str) -> list[str]:
    """Split at the commas that lie outside brackets, and drop repeats."""
    if name in TrainingOptions.model_fields and text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    values, depth = [""], 0
    for letter in text:
        depth += (letter in "[{") - (letter in "]}")
        if letter == "," and depth == 0:
            values.append("")
        else:
            values[-1] += letter
    return list(dict.fromkeys(value.strip().strip("'\"") for value in values))
