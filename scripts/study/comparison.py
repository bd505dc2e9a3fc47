"""Comparing a study's conditions: who may be pooled, on which measures, and with what result."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from statistics import fmean
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError, suggest
from modules.analysis.block_scores import SCORES, TRIAL_SCORES
from modules.analysis.paired import (
    PairedDifference,
    SubjectMean,
    condition_means,
    paired_differences,
)
from scripts.protocol.blocks import Block
from scripts.study.reading import ScoredBlock, Study
from scripts.study.table import answers_of, own_scores

PEOPLE, PLAYBACK, STAND_INS = ORIGINS = ("people", "played-back recordings", "stand-ins")
TITLES = {
    "net_per_min": "net selections a minute",
    "hits_per_min": "hits a minute",
    "letters_per_min": "letters a minute",
    "success": "share of trials hit",
    "selection_accuracy": "share of selections right",
    "bits_per_min": "bits a minute",
    "mean_time_to_hit_s": "time to hit (s)",
    "mean_path_efficiency": "path efficiency",
}
"""The scores that are compared. The first that every condition has is the main measure."""

_Visit = tuple[str | None, int | None]
"""A subject, and the number of one of their visits."""


class Pool(NamedTuple):
    """What blocks must share to be compared."""

    protocol: str
    conditions: tuple[str, ...]
    origin: str


@dataclass(frozen=True)
class Measure:
    """One score or scale, over the subjects who have it in every condition."""

    name: str
    subjects: list[str]
    values: NDArray
    """(subjects, conditions): the mean of each subject's blocks."""
    means: list[SubjectMean]
    differences: list[PairedDifference]

    @property
    def title(self) -> str:
        return TITLES.get(self.name, self.name)


@dataclass(frozen=True)
class Comparison:
    """The conditions of one protocol, in subjects of one origin."""

    pool: Pool
    blocks: list[ScoredBlock]
    main: Measure
    secondary: list[Measure]
    left_out: list[str]
    """The subjects who lack the main measure in some condition."""
    orders: dict[str, list[tuple[str, ...]]]
    """The order of the conditions in each visit of each subject who is compared."""

    def summary(self) -> dict[str, Any]:
        """Describe the comparison for `--json`."""
        return self.pool._asdict() | {
            "main": self._described(self.main),
            "secondary": [self._described(measure) for measure in self.secondary],
            "left_out": self.left_out,
            "orders": self.orders,
        }

    def _described(self, measure: Measure) -> dict[str, Any]:
        names = self.pool.conditions
        return {
            "measure": measure.name,
            "subjects": measure.subjects,
            "means": dict(zip(names, map(asdict, measure.means), strict=True)),
            "differences": [
                asdict(found) | {"first": names[found.first], "second": names[found.second]}
                for found in measure.differences
            ],
        }


def compare_conditions(study: Study, measure: str | None = None) -> list[Comparison]:
    """Compare the conditions in each pool: those of people first, and then the largest."""
    if study.blinded:
        return []
    visits: dict[_Visit, list[Block]] = {}
    for planned in study.planned:
        if planned.condition:
            visits.setdefault((planned.subject, planned.visit), []).append(planned)
    recorded: dict[_Visit, list[ScoredBlock]] = {key: [] for key in visits}
    for block in study.blocks:
        if block.condition:
            recorded[block.subject, block.visit].append(block)
    pools: dict[Pool, list[_Visit]] = {}
    for key, plan in visits.items():
        conditions = _in_protocol_order(plan, study)
        if len(conditions) > 1:
            pool = Pool(plan[0].protocol, conditions, _origin(plan[0], study.blocks))
            pools.setdefault(pool, []).append(key)
    found = []
    for pool, keys in pools.items():
        subjects = list(dict.fromkeys(str(subject) for subject, _ in keys))
        blocks = [block for key in keys for block in recorded[key]]
        found.append(_compare(pool, subjects, blocks, measure))
    if measure:
        _require_known(measure, [block for each in found for block in each.blocks])
    return sorted(found, key=lambda c: (ORIGINS.index(c.pool.origin), -len(c.main.subjects)))


def first_places(comparison: Comparison) -> Counter[str]:
    """Count the subjects who began with each condition."""
    counts = Counter(dict.fromkeys(comparison.pool.conditions, 0))
    counts.update(orders[0][0] for orders in comparison.orders.values())
    return counts


def value_of(block: ScoredBlock, name: str) -> float | None:
    """Return a score or a scale's answer, or None if the block does not measure it."""
    if name in TRIAL_SCORES and not block.scores.trials:
        return None  # Its rates are 0 only because every trial was rejected, or none began.
    value = (block.scores.values | answers_of(block)).get(name)
    return float(value) if isinstance(value, int | float) and math.isfinite(value) else None


def _in_protocol_order(plan: Sequence[Block], study: Study) -> tuple[str, ...]:
    """List a visit's conditions as the protocol did when the first of the subjects was enrolled."""
    names = {str(block.condition) for block in plan}
    listing = [
        allocation
        for protocol, allocation in study.allocations
        if protocol == plan[0].protocol and names <= allocation.conditions.keys()
    ]
    if not listing:
        return tuple(sorted(names))
    first = min(listing, key=lambda allocation: allocation.since)
    return tuple(name for name in first.conditions if name in names)


def _origin(planned: Block, blocks: Sequence[ScoredBlock]) -> str:
    own = [b for b in blocks if b.condition and b.subject == planned.subject]
    own = [block for block in own if block.protocol == planned.protocol]
    if planned.stand_in or any(block.stand_in for block in own):
        return STAND_INS
    return PLAYBACK if any(block.scores.playback for block in own) else PEOPLE


def _require_known(measure: str, blocks: Sequence[ScoredBlock]) -> None:
    names = [name for name in _names(blocks, SCORES) if _conditions_with(name, blocks)]
    if measure not in names and any(measure in answers_of(block) for block in blocks):
        raise InputError(
            f"'{measure}' is a choice, so it has no mean to compare. The report counts its "
            "answers. Give --measure a score or a scale."
        )
    if measure not in names:
        raise InputError(
            f"No block with a condition has the measure '{measure}'. {suggest(measure, names)}"
        )


def _names(blocks: Sequence[ScoredBlock], scores: Sequence[str]) -> list[str]:
    answers = dict.fromkeys(name for block in blocks for name in answers_of(block))
    return [*scores, *own_scores(blocks), *answers]


def _conditions_with(name: str, blocks: Sequence[ScoredBlock]) -> set[str | None]:
    return {block.condition for block in blocks if value_of(block, name) is not None}


def _compare(
    pool: Pool, subjects: Sequence[str], blocks: list[ScoredBlock], chosen: str | None
) -> Comparison:
    known = [name for name in _names(blocks, list(TITLES)) if _conditions_with(name, blocks)]
    names = [name for name in known if _conditions_with(name, blocks) == set(pool.conditions)]
    main = _measure(chosen or [*names, *known, *TITLES][0], pool, subjects, blocks)
    secondary = [_measure(name, pool, subjects, blocks) for name in names if name != main.name]
    orders: dict[str, dict[int | None, tuple[str, ...]]] = {name: {} for name in main.subjects}
    for block in blocks:
        if block.subject in orders:
            visits = orders[block.subject]
            visits[block.visit] = (*visits.get(block.visit, ()), str(block.condition))
    return Comparison(
        pool,
        blocks,
        main,
        [measure for measure in secondary if measure.subjects],
        [subject for subject in subjects if subject not in main.subjects],
        {subject: list(visits.values()) for subject, visits in orders.items()},
    )


def _measure(
    name: str, pool: Pool, subjects: Sequence[str], blocks: Sequence[ScoredBlock]
) -> Measure:
    cells: dict[tuple[str | None, str | None], list[float]] = {}
    for block in blocks:
        if (value := value_of(block, name)) is not None:
            cells.setdefault((block.subject, block.condition), []).append(value)
    complete = [s for s in subjects if all((s, each) in cells for each in pool.conditions)]
    means = [fmean(cells[subject, each]) for subject in complete for each in pool.conditions]
    values = np.reshape(means, (len(complete), len(pool.conditions)))
    return Measure(name, complete, values, condition_means(values), paired_differences(values))
