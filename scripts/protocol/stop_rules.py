"""The rules of `stop_if`: comparisons on the JSON result of a step."""

import math
import operator
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

from main.support.errors import InputError, suggest
from main.support.yaml_file import parse_value
from modules.analysis.headline import figure
from modules.labels import GameState
from modules.task.declaration import Declaration
from modules.task.selections import SELECTIONS

_COMPARISON = re.compile(r"([\w.]{1,64}) *(<=|>=|==|!=|<|>) *([\w.+-]{1,64})")
_TASK_SCORE = re.compile(r"task_scores\.(\w+)(?:\.value|(\.control))?")
_OPERATORS = {
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
    "==": operator.eq,
    "!=": operator.ne,
}
_SELECTIONS = ("wrong", "selection_accuracy", "net_per_min", "bits_per_min", "letters_per_min")
_OF_A_CUED_TASK = (*_SELECTIONS, "trials", "hits", "hits_per_min", "success")
_NUMBERS = {
    "check": ("samples", "samples_lost", "loss_fraction", "burst_ms"),
    "train": ("accuracy", "chance", "baselines.csp_lda", "baselines.tangent_space"),
    "retrain": ("accuracy", "chance", "old.accuracy", "candidate.accuracy"),
    "run": (
        *("ticks", "overruns", "seconds", "samples", "samples_lost", "tick_us.p50", "tick_us.p99"),
        *("trials", "hits", "hits_per_min", "success", "mean_time_to_hit_s", "mean_first_touch_s"),
        *("mean_dial_in_s", "mean_path_efficiency", "fitts_bits_per_s", "copilot_share"),
        *_SELECTIONS,
        *("resting_share", "rejected"),
    ),
}
_FRACTIONS = (
    *("loss_fraction", *_NUMBERS["train"], *_NUMBERS["retrain"]),
    *("success", "mean_path_efficiency", "copilot_share", "selection_accuracy", "resting_share"),
)
_CHOICES: dict[str, dict[str, tuple[Any, ...]]] = {
    "check": {"verdict": ("good", "fair", "bad")},
    "train": {"beats_chance": (True, False)},
    "retrain": {"retrained": (True, False)},
    "run": {"assisted": (True, False)},
}
_NAMED = {
    "check": {"bad_signal": ("verdict == bad", "the signal is bad")},
    "train": {"at_chance": ("beats_chance == false", "the accuracy is no better than chance")},
}


@dataclass(frozen=True)
class StopRule:
    """A comparison of a result's `key` with `bound`, which is a value or another key."""

    key: str
    sign: str
    bound: Any
    bound_is_key: bool
    meaning: str

    def met_by(self, result: Mapping[str, Any], blinded: bool = False) -> str | None:
        """Why the protocol must stop, or None. What was not measured cannot pass."""
        value = figure(result, self.key)
        bound = figure(result, self.bound) if self.bound_is_key else self.bound
        if value is None or bound is None or value != value:
            return f"{self.meaning} cannot be ruled out, because it was not measured"
        if not _OPERATORS[self.sign](value, bound):
            return None
        if blinded or not _is_number(value):
            return self.meaning
        return f"{self.meaning} (it is {value:.4g})"

    def require_measurable(self, task: Declaration, copies_text: bool) -> None:
        """Refuse a figure that a session of `task` cannot give: it would halt every time."""
        for key in (self.key, *([self.bound] if self.bound_is_key else [])):
            if key in _OF_A_CUED_TASK and SELECTIONS in task.signals and not task.intention:
                raise InputError(f"'{key}' is not measured in a free choice. Set 'copy'.")
            if key == "letters_per_min" and not copies_text:
                raise InputError(f"'{key}' is measured only where a text is copied on a menu.")
            if key in _SELECTIONS and GameState.WRONG_TARGET_SELECTED not in task.outcomes:
                raise InputError(
                    f"'{key}' is measured only where a selection can be wrong: in centre-out "
                    "with 'wrong_targets: true' and without random_targets."
                )
            if not (match := _TASK_SCORE.fullmatch(key)):
                continue
            if (name := match[1]) not in task.scores:
                raise InputError(f"The task has no score '{name}'. {suggest(name, task.scores)}")
            if match[2] and not task.scores[name].control:
                raise InputError(f"The task's score '{name}' has no shuffled control.")


def parse_stop_rule(text: str, kind: str) -> StopRule:
    """Read a named rule, or a comparison such as `net_per_min < 2`, for a step of `kind`."""
    named, numbers, choices = _NAMED.get(kind, {}), _NUMBERS[kind], _CHOICES[kind]
    comparison, meaning = named.get(text, (text, f"'{text}'"))
    if not (match := _COMPARISON.fullmatch(comparison.strip())):
        forms = " or ".join([*named, f"a comparison such as '{numbers[0]} < 0.5'"])
        raise InputError(f"'{text[:60]}' is no rule for a {kind} step. Write {forms}.")
    key, sign, bound = match[1], match[2], parse_value(match[3]).value
    if key in choices:
        if sign not in ("==", "!=") or bound not in choices[key]:
            words = ", ".join(str(choice).lower() for choice in choices[key])
            raise InputError(f"Compare '{key}' by == or != with one of {words}.")
        return StopRule(key, sign, bound, False, meaning)
    _require_key(key, [*numbers, *choices], kind)
    if not _is_number(bound):
        _require_key(match[3], numbers, kind)
    elif key in _FRACTIONS and not 0 <= bound <= 1:
        raise InputError(f"'{key}' runs from 0 to 1, so write 0.4 for 40%, not '{match[3]}'.")
    return StopRule(key, sign, bound, not _is_number(bound), meaning)


def _require_key(key: str, keys: Collection[str], kind: str) -> None:
    if key not in keys and not (kind == "run" and _TASK_SCORE.fullmatch(key)):
        raise InputError(f"A {kind} step's result has no figure '{key}'. {suggest(key, keys)}")


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and math.isfinite(value)
