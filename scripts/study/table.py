"""A study's tidy table, with a row a block or a row a trial, and its CSV file."""

from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import pandas as pd

from main.support.spreadsheet import guard_value
from modules.analysis.block_scores import OWN_SCORE, SCORES
from modules.task.scores import Reach
from scripts.study.reading import ScoredBlock

_KEYS = ("subject", "visit", "order", "condition")
_CONTEXT = (
    *("protocol", "step", "day", "stand_in", "playback", "assisted", "status", "accepted"),
    *("settings", "protocol_digest", "problems", "session"),
)
_TRIAL = (
    *("trial", "number", "first_tick", "target_x", "target_y", "outcome", "duration_s"),
    *(field.name for field in fields(Reach)),
)
_COUNTS = (
    *("visit", "order", "trials", "hits", "wrong", "rejected", "samples_lost", "overruns"),
    *("trial", "number", "first_tick"),
)


def study_frame(blocks: Sequence[ScoredBlock], trials: bool = False) -> pd.DataFrame:
    """Tabulate blocks: who and when, the scores, the answers, and what helps to judge a row."""
    answers = list(dict.fromkeys(name for block in blocks for name in answers_of(block)))
    if trials:
        scores = list(_TRIAL)
        rows = [_row(block) | trial for block in blocks for trial in block.scores.trials]
    else:
        scores = [*SCORES, *own_scores(blocks)]
        rows = [_row(block) | block.scores.values for block in blocks]
    frame = pd.DataFrame(rows, columns=[*_KEYS, *scores, *answers, *_CONTEXT], dtype=object)
    types = {name: "float64" for name in scores if name != "outcome"}
    types |= {name: "Int64" for name in _COUNTS if name in frame}
    for name in answers:
        if all(isinstance(row.get(name), int | None) for row in rows):
            types[name] = "Int64"
    return frame.astype(types).infer_objects()


def own_scores(blocks: Sequence[ScoredBlock]) -> list[str]:
    """Name the columns of the scores that the blocks' tasks declared."""
    names = dict.fromkeys(name for block in blocks for name in block.scores.values)
    return [name for name in names if name.startswith(OWN_SCORE)]


def answers_of(block: ScoredBlock) -> dict[str, Any]:
    """Return the answers by column. One that is named like another column gets a prefix."""
    taken = {*_KEYS, *SCORES, *_TRIAL, *_CONTEXT}
    return {f"answers.{k}" if k in taken else k: answer for k, answer in block.answers.items()}


def csv_bytes(frame: pd.DataFrame) -> bytes:
    """Encode a table so that a spreadsheet runs none of its text, and Excel sees it is UTF-8."""
    guarded = frame.astype(object).apply(_guarded_column).rename(columns=guard_value)
    return str(guarded.to_csv(index=False)).encode("utf-8-sig", "backslashreplace")


def json_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    return list(frame.astype(object).where(frame.notna(), None).to_dict("records"))


def _guarded_column(column: pd.Series) -> pd.Series:
    # `map` would turn whole numbers with gaps into floats.
    return pd.Series([guard_value(cell) for cell in column], column.index, dtype=object)


def _row(block: ScoredBlock) -> dict[str, Any]:
    return (
        vars(block)
        | {
            "day": block.day and block.day.isoformat(),
            "playback": block.scores.playback,
            "assisted": block.scores.assisted,
            "settings": " ".join(map("=".join, block.settings.items())) or None,
            "problems": " ".join(block.scores.problems) or None,
            "session": str(block.session),
        }
        | answers_of(block)
    )
