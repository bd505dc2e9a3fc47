"""Comparing a sweep's settings across subjects, among rows that are alike in all else."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from math import comb
from statistics import fmean
from typing import Any

from modules.analysis.paired import (
    PairedDifference,
    SubjectMean,
    condition_means,
    paired_differences,
)
from Offline_EEGNet.sweep.plan import SweepRow
from Offline_EEGNet.sweep.table import Row

_MOST_FOR_EVERY_PAIR = 4
"""With more settings, only the differences from the best are given."""

_Scored = tuple[SweepRow, Row]


@dataclass(frozen=True)
class Comparison:
    """Each setting's accuracy in the same subjects. The settings are in order, the best first."""

    chance: float
    stand_in: bool
    shuffled: bool
    settings: list[str]
    subjects: list[str]
    accuracies: list[list[float]]
    """(subjects, settings), each the mean of that subject's configurations and seeds."""
    means: list[SubjectMean]
    differences: list[PairedDifference]
    left_out: list[str]
    """A sentence on each subject or setting that could not be compared."""

    @property
    def tests(self) -> int:
        """The number of pairs to correct for: all, since any setting could have been the best."""
        return comb(len(self.settings), 2)

    def summary(self) -> dict[str, Any]:
        """Return the comparison as `sweep --json` prints it."""
        means = [
            {"setting": name, "mean": found.mean, "interval": found.interval}
            for name, found in zip(self.settings, self.means, strict=True)
        ]
        differences = [
            {"setting": self.settings[found.second], "against": self.settings[found.first]}
            | {name: getattr(found, name) for name in ("mean", "interval", "t", "p", "untested")}
            for found in self.differences
        ]
        return vars(self) | {"means": means, "differences": differences, "tests": self.tests}


def compare(entries: Sequence[SweepRow], rows: Sequence[Row]) -> list[Comparison]:
    """Make a comparison for each level of chance. Stand-ins and controls get their own."""
    groups: dict[tuple[bool, bool, float], list[_Scored]] = defaultdict(list)
    for entry, row in zip(entries, rows, strict=True):
        groups[row.shuffled, bool(row.stand_in), row.chance].append((entry, row))
    return [_compare_alike(groups[kind]) for kind in sorted(groups)]


def _compare_alike(group: Sequence[_Scored]) -> Comparison:
    by_subject: dict[str, dict[str, list[_Scored]]] = defaultdict(lambda: defaultdict(list))
    left_out = []
    for entry, row in group:
        if row.subject:
            by_subject[row.subject][row.setting].append((entry, row))
        else:
            left_out.append(f"{row.config} is left out: its recordings are of several subjects.")
    scores = {
        subject: {setting: _mean_of(scored) for setting, scored in cells.items()}
        for subject, cells in by_subject.items()
    }

    # A setting that mostly fails should cost the comparison that setting, and not its subjects.
    settings, needed = [], sum(any(v is not None for v in s.values()) for s in scores.values()) / 2
    for setting in dict.fromkeys(row.setting for _, row in group if row.subject):
        done = sum(own.get(setting) is not None for own in scores.values())
        if done > needed:
            settings.append(setting)
        else:
            left_out.append(
                f"{setting} is left out: it has a result for {done} of {len(scores)} subjects."
            )

    complete: dict[str, dict[str, float]] = {}
    for subject, own in scores.items():
        known = {name: score for name in settings if (score := own.get(name)) is not None}
        if missing := [name for name in settings if name not in known]:
            left_out.append(f"{subject} is left out: there is no result for {missing[0]}.")
        elif len({_data_of(by_subject[subject][name]) for name in settings}) > 1:
            left_out.append(f"{subject} is left out: the settings have different recordings.")
        elif settings:
            complete[subject] = known
    if not complete:
        settings = []
    settings.sort(key=lambda name: -fmean(own[name] for own in complete.values()))
    accuracies = [[own[name] for name in settings] for own in complete.values()]
    if len(settings) <= _MOST_FOR_EVERY_PAIR:
        pairs = [(worse, better) for better, worse in combinations(range(len(settings)), 2)]
    else:
        pairs = [(worse, 0) for worse in range(1, len(settings))]
    _, first = group[0]
    return Comparison(
        chance=first.chance,
        stand_in=bool(first.stand_in),
        shuffled=first.shuffled,
        settings=settings,
        subjects=list(complete),
        accuracies=accuracies,
        means=condition_means(accuracies),
        differences=paired_differences(accuracies, pairs, comb(len(settings), 2)),
        left_out=list(dict.fromkeys(left_out)),
    )


def _mean_of(scored: Sequence[_Scored]) -> float | None:
    """Average a subject's rows, but only if all are done: their recordings may differ in ease."""
    done = [row.accuracy for _, row in scored if row.accuracy is not None]
    return fmean(done) if len(done) == len(scored) else None


def _data_of(scored: Sequence[_Scored]) -> frozenset[frozenset[Any]]:
    """Identify the recordings by their files, since a setting may choose other channels."""
    return frozenset(frozenset(entry.source.files) for entry, _ in scored)
