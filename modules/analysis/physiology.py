"""How the EEG's rhythms differ between classes, whatever any decoder makes of them.

Power is averaged in decibels, so a short trial has the same expected value as a long one. Trials
are compared, and their labels shuffled, only within a recording. Shuffling assumes that
neighbouring trials are independent, so the evidence is discounted where the classes came in blocks.
"""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from itertools import combinations
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from modules.analysis.class_names import class_names
from modules.analysis.trial_spectra import (
    COURSE_STARTS_S,
    FREQUENCIES_HZ,
    SETTLED,
    TrialSource,
    TrialSpectra,
    trial_mean,
    trial_spectra,
)
from modules.channels import channel_key, eye_channels_in
from modules.labels import LABELS, REST
from modules.recordings.labeled import CuedTrial, longest_parts
from modules.recordings.session.events import intention_events, trial_starts
from modules.recordings.session.read import SessionEeg

FEWEST_STEERED_TRIALS = 10
"""An intention is only inferred from the way to the target, and may be brief."""
FEWEST_TRIALS = 4
"""With fewer of a class, there are too few ways to shuffle the labels."""
SIGNIFICANCE = 0.05
SHUFFLES = 1999
RHYTHMS = ("motor", "unplaced")
"""The origins that imagery may be behind."""

BANDS_HZ = {"slow": (2, 7), "mu": (8, 13), "beta": (14, 30), "fast": (31, 40)}
"""Both ends are included."""

_DRIFT_TRIALS = (1, 2, 4, 8, 16, 32, 64)
"""The time constants of drift that are allowed for, in trials."""
_BLOCKED_FROM = 3.0
"""The `drift_factor` from which a report says that the order of the classes hides any effect."""

_BESIDE_THE_EYES = re.compile(r"(EEG)?F(7|8|9|10)(-.*)?")
_OVER_MUSCLE = re.compile(r"(EEG)?((FT|T|TP)(7|8|9|10)|T[34]|IZ)(-.*)?|.*EMG.*")
_SENSORIMOTOR = re.compile(r"(EEG)?(FC|FCC|C|CCP|CP)[1-6Z]H?(-.*)?")
_VISUAL = re.compile(r"(EEG)?((O|PO)(\d+|Z)|P(7|8|9|10)|IZ)(-.*)?")
_ON_THE_SCALP = re.compile(r"(EEG)?(FP|AF|F|FT|FC|T|C|TP|CP|P|PO|O)([1-9Z]|10)(-.*)?")


@dataclass(frozen=True)
class Effect:
    """The difference between two labels, at one electrode and in one band."""

    label: str
    against: str
    channel: str
    band: str
    r2: float
    change: float
    """Of power: -0.3 is 30% less in `label` than in `against`."""
    p: float
    """Corrected for every electrode, band and pair of labels."""
    origin: str
    window_accuracy: float
    """About how many single windows a threshold on this power would sort rightly."""
    spread_db: float
    """The standard deviation of this power between the trials of one label."""

    @property
    def beyond_chance(self) -> bool:
        return self.p <= SIGNIFICANCE


@dataclass(frozen=True, eq=False)
class Contrast:
    """One label against another."""

    label: str
    against: str
    signed_r2: NDArray
    """(channels, bands): negative where `label` has less power."""
    effects: list[Effect]
    """One for each electrode and band, the largest first."""
    spectra_db: NDArray
    """(2, channels, frequencies): of `label`, then of `against`."""
    course_db: NDArray
    """(`COURSE_STARTS_S`, channels, frequencies): `label`, less the spectrum of `against`."""
    trials: tuple[int, int]
    """How many of `label` and of `against` were compared."""
    drift_factor: float
    """By how much the evidence was divided, because drift could imitate an effect. At least 1."""

    @property
    def confounded(self) -> bool:
        """Whether the labels came in blocks, or from different recordings."""
        return self.drift_factor >= _BLOCKED_FROM


@dataclass(frozen=True, eq=False)
class Physiology:
    contrasts: list[Contrast]
    channels: tuple[str, ...]
    dropped_channels: tuple[str, ...]
    trials: dict[str, int]
    capped: bool
    across_recordings: bool
    """Whether no recording had two labels, so that whole recordings had to be compared."""
    least_evidence: float
    """The likelihood-ratio statistic above which an effect is beyond chance."""
    names: Mapping[str, str]
    """What the participant saw for each label, where that is known."""

    def name(self, label: str) -> str:
        return self.names.get(label, label)

    def strongest(
        self, origins: Sequence[str] | None = None, with_rest: bool | None = None
    ) -> Effect | None:
        """The surest effect, of those with one of `origins` and against rest or not."""
        effects = (
            effect
            for contrast in self.contrasts
            if with_rest in (None, contrast.against == REST)
            for effect in contrast.effects
            if origins is None or effect.origin in origins
        )
        return min(effects, key=lambda effect: (effect.p, -effect.r2), default=None)

    def summary(self) -> dict[str, Any]:
        """The main numbers, for JSON."""

        def described(effect: Effect | None) -> dict[str, Any] | None:
            return asdict(effect) | {"beyond_chance": effect.beyond_chance} if effect else None

        return {
            "trials": self.trials,
            "dropped_channels": list(self.dropped_channels),
            "strongest": described(self.strongest()),
            "strongest_motor": described(self.strongest(["motor"])),
            "contrasts": [described(contrast.effects[0]) for contrast in self.contrasts],
        }


def measure_physiology(
    sources: Sequence[TrialSource],
    channels: Sequence[str],
    fewest: int = FEWEST_TRIALS,
    names: Mapping[str, str] | None = None,
) -> Physiology | None:
    """Compare every label with every other. None unless two have `fewest` clean trials."""
    spectra = trial_spectra(sources, channels, fewest)
    if spectra is None:
        return None
    counts = {name: int((spectra.labels == name).sum()) for name in LABELS}
    counts = {name: count for name, count in counts.items() if count}
    pairs = sorted(combinations(counts, 2), key=lambda pair: pair[1] != REST)
    groups = spectra.sources
    compared = {pair: _comparable(spectra.labels, groups, pair, fewest) for pair in pairs}
    if across := not any(map(len, compared.values())):
        groups = np.zeros_like(groups)
        compared = {pair: _comparable(spectra.labels, groups, pair, fewest) for pair in pairs}
    compared = {pair: rows for pair, rows in compared.items() if len(rows)}
    windows = np.array(
        [_band_db(trial[SETTLED]).reshape(SETTLED.sum(), -1) for trial in spectra.db]
    )
    means = np.array([trial_mean(trial) for trial in windows])
    shuffled = _shuffled(spectra.labels, groups)
    by_chance = [_largest_by_chance(means, shuffled, groups, *item) for item in compared.items()]
    largest = np.sort(np.max(by_chance, axis=0))
    contrasts = [
        _contrast(spectra, pair, rows, groups[rows], windows[rows], largest)
        for pair, rows in compared.items()
    ]
    return Physiology(
        contrasts,
        spectra.channels,
        spectra.dropped_channels,
        counts,
        spectra.capped,
        across,
        least_evidence=float(np.quantile(largest, 1 - SIGNIFICANCE)),
        names=names or {},
    )


def _comparable(labels: NDArray, groups: NDArray, pair: tuple[str, str], fewest: int) -> NDArray:
    """The trials of `pair` in the recordings that have both. Empty if they are too few."""
    shared = np.isin(groups, np.intersect1d(*(groups[labels == name] for name in pair)))
    enough = all((shared & (labels == name)).sum() >= fewest for name in pair)
    return np.flatnonzero(shared & np.isin(labels, pair) & enough)


def _contrast(
    spectra: TrialSpectra,
    pair: tuple[str, str],
    rows: NDArray,
    groups: NDArray,
    windows: NDArray,
    largest: NDArray,
) -> Contrast:
    """`windows` is (rows, windows, channels * bands). `largest` is each shuffle's, sorted."""
    is_first = spectra.labels[rows] == pair[0]
    trial_db = np.array([trial_mean(spectra.db[row, SETTLED]) for row in rows])
    means = np.array([trial_mean(trial) for trial in windows])
    power, design = _centered(means, groups), _centered(is_first.astype(float), groups)
    difference_db = design @ power / (design @ design)
    scaled = power / (np.linalg.norm(power, axis=0) * np.linalg.norm(design)).clip(1e-12)
    r2 = (design @ scaled) ** 2
    drift_factor = _drift_factor(is_first, spectra.sources[rows], spectra.onsets[rows])
    spread_db = np.sqrt((1 - r2).clip(0) * (power**2).sum(axis=0) / _degrees_of_freedom(groups))
    # A shuffle that restores the labels must count as a tie, whatever the rounding.
    beaten = largest.searchsorted(_evidence(r2, groups) / drift_factor * (1 - 1e-6))
    p = (1 + SHUFFLES - beaten) / (1 + SHUFFLES)
    unexplained = windows - (means - power + np.outer(design, difference_db))[:, None]
    separation = np.abs(difference_db) / np.nanstd(unexplained, axis=(0, 1)).clip(1e-12)
    places = [(channel, band) for channel in spectra.channels for band in BANDS_HZ]
    rises = (difference_db > 0) & (pair[1] == REST)
    effects = [
        Effect(
            *pair,
            channel=places[at][0],
            band=places[at][1],
            r2=float(r2[at]),
            change=float(10 ** (difference_db[at] / 10) - 1),
            p=float(p[at]),
            origin=origin_of(places[at][0], places[at][1], rises[at]),
            window_accuracy=NormalDist().cdf(separation[at] / 2),
            spread_db=float(spread_db[at]),
        )
        for at in np.argsort(-r2)
    ]
    # The same comparison within recordings as for the bands, at every frequency.
    gap_db = np.tensordot(design, trial_db, 1) / (design @ design)
    first_db = trial_db[is_first].mean(axis=0)
    return Contrast(
        *pair,
        (np.sign(difference_db) * r2).reshape(-1, len(BANDS_HZ)),
        effects,
        np.array([first_db, first_db - gap_db]),
        _mean_course(spectra.db[rows[is_first], : len(COURSE_STARTS_S)]) - (first_db - gap_db),
        trials=(int(is_first.sum()), int((~is_first).sum())),
        drift_factor=drift_factor,
    )


def _drift_factor(is_first: NDArray, sources: NDArray, onsets: NDArray) -> float:
    """Return how much more drift can set two labels apart in this order than in a shuffled one.

    It is the worst ratio of the difference's variances, over noise whose correlation decays with
    each of `_DRIFT_TRIALS`. It is 1 for interleaved labels, and infinite if no recording has both.
    """
    actual, shuffled = np.zeros((2, len(_DRIFT_TRIALS)))
    for source in np.intersect1d(sources[is_first], sources[~is_first]):
        labels = is_first[sources == source][np.argsort(onsets[sources == source])]
        design, places = labels - labels.mean(), np.arange(len(labels))
        for index, trials in enumerate(_DRIFT_TRIALS):
            correlation = np.exp(-np.abs(places[:, None] - places) / trials)
            between_trials = correlation[~np.eye(len(labels), dtype=bool)].mean()
            actual[index] += design @ correlation @ design
            shuffled[index] += (design @ design) * (1 - between_trials)
    return max(1.0, float((actual / shuffled).max())) if shuffled.all() else np.inf


def _band_db(db: NDArray) -> NDArray:
    """The mean power in each of `BANDS_HZ`, along the last axis."""
    inside = np.array([np.isin(FREQUENCIES_HZ, range(a, b + 1)) for a, b in BANDS_HZ.values()])
    return 10 * np.log10(10 ** (db / 10) @ (inside.T / inside.sum(axis=1)))


def _centered(values: NDArray, groups: NDArray) -> NDArray:
    centered = values.copy()
    for group in np.unique(groups):
        centered[groups == group] -= values[groups == group].mean(axis=0)
    return centered


def _shuffled(labels: NDArray, groups: NDArray) -> NDArray:
    """(`SHUFFLES`, trials) places in `LABELS`. The seed is fixed, so a report can be repeated."""
    codes = np.array([LABELS.index(name) for name in labels], np.int8)
    random, shuffled = np.random.default_rng(0), np.tile(codes, (SHUFFLES, 1))
    for group in np.unique(groups):
        shuffled[:, groups == group] = random.permuted(shuffled[:, groups == group], axis=1)
    return shuffled


def _largest_by_chance(
    means: NDArray, shuffled: NDArray, groups: NDArray, pair: tuple[str, str], rows: NDArray
) -> NDArray:
    """(`SHUFFLES`,) the most `_evidence` that any electrode and band gives for `pair`.

    All labels are shuffled together. Five trials against five have only 126 arrangements among
    themselves, too few for any effect to pass a correction for ten pairs.
    """
    covariance, variance = np.zeros((2, SHUFFLES, means.shape[1]))
    design_variance = 0.0
    for group in np.unique(groups[rows]):
        power = means[groups == group] - means[groups == group].mean(axis=0)
        first, second = (1.0 * (shuffled[:, groups == group] == LABELS.index(n)) for n in pair)
        both, count = first + second, first[0].sum() + second[0].sum()
        design = first - both * first[0].sum() / count
        covariance += design @ power
        variance += both @ power**2 - (both @ power) ** 2 / count
        design_variance += design[0] @ design[0]
    r2 = covariance**2 / (design_variance * variance).clip(1e-24)
    return _evidence(r2.max(axis=1), groups[rows])


def _evidence(r2: NDArray, groups: NDArray) -> NDArray:
    """The likelihood-ratio statistic, which puts pairs of few and of many trials on one scale."""
    return -_degrees_of_freedom(groups) * np.log1p(-r2.clip(max=1 - 1e-6))


def _degrees_of_freedom(groups: NDArray) -> int:
    return len(groups) - len(np.unique(groups)) - 1


def _mean_course(db: NDArray) -> NDArray:
    """Over trials. NaN at a time that under a third of them reach."""
    counts = np.isfinite(db[:, :, :1, :1]).sum(axis=0)
    return np.nansum(db, axis=0) / np.where(counts >= max(2, len(db) / 3), counts, np.nan)


def is_by_the_eyes(channel: str) -> bool:
    key = channel_key(channel)
    return bool(eye_channels_in([key]) or _BESIDE_THE_EYES.fullmatch(key))


def is_over_muscle(channel: str) -> bool:
    return bool(_OVER_MUSCLE.fullmatch(channel_key(channel)))


def origin_of(channel: str, band: str, rises_from_rest: bool) -> str:
    """One of motor, eyes, muscle, visual, slow, unclear, or unplaced.

    "unplaced" would be "motor" on the right electrode, but this one's name gives no place.
    """
    key = channel_key(channel)
    if band == "fast":
        return "muscle"
    if is_by_the_eyes(channel):
        return "muscle" if band == "beta" else "eyes"
    if band == "slow":
        return "slow"
    if band == "beta" and is_over_muscle(channel):
        return "muscle"
    if _VISUAL.fullmatch(key):
        return "visual" if band == "mu" else "unclear"
    if rises_from_rest:
        return "unclear"
    if _SENSORIMOTOR.fullmatch(key):
        return "motor"
    return "unclear" if _ON_THE_SCALP.fullmatch(key) or is_over_muscle(channel) else "unplaced"


def session_physiology(
    sessions: Sequence[Session], names: Mapping[str, str] | None = None
) -> Physiology | None:
    """Measure sessions' trials, labelled by cue or, with a cursor, by the way to the target.

    Sessions whose channels differ from the last one's are left out.
    Returns None if there are too few clean trials. Raises InputError if the EEG cannot be read.
    """
    found = [session_trials(session) for session in sessions]
    _, channels, fewest = found[-1]
    sources = [source for source, own_channels, _ in found if own_channels == channels]
    return measure_physiology(sources, channels, fewest, names or class_names(sessions))


def session_trials(session: Session) -> tuple[TrialSource, tuple[str, ...], int]:
    """Return the trials, the channels, and how many trials a class needs.

    Returning frees every sample's position before the spectra are made.
    """
    eeg = SessionEeg(session)
    events, rate_hz = eeg.events(), eeg.rate_hz
    intended = intention_events(session, eeg.positions, rate_hz)
    trials = [
        CuedTrial(name, round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz))
        for name, onset_s, duration_s in (events if intended is None else intended)
        if name in LABELS
    ]
    source = TrialSource(eeg.reader(), int(eeg.positions[-1]) + 1, rate_hz, trials, events)
    if intended is None:
        return source, eeg.channels, FEWEST_TRIALS
    starts = trial_starts(session, eeg.positions, rate_hz)
    groups = starts.searchsorted([trial.start for trial in trials], "right")
    source = replace(source, trials=longest_parts(trials, groups.tolist()))
    return source, eeg.channels, FEWEST_STEERED_TRIALS
