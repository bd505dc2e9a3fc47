"""How strongly the back of the head follows each direction's flicker, whatever a decoder does.

A second's power at each frequency is measured against the noise 1.5 and 2 Hz to either side, with
the channels combined so that this noise cancels. The labels play no part in that.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.analysis.physiology import FEWEST_TRIALS, SIGNIFICANCE
from modules.analysis.trial_spectra import SettledTrials, TrialSource
from modules.flicker import NEIGHBORS_HZ, back_channels

CLEAR, WEAK, ABSENT = "clear", "weak", "absent"
CLEAR_FROM = 0.75
"""The `separation` of a clear response: halfway from chance to perfect."""

_STEP_HZ, _LOWEST_HZ = 0.25, 4.0
_NOISE_OFFSETS_HZ = np.outer([-1, 1], NEIGHBORS_HZ).ravel()
_SHRINKAGE = 0.001


@dataclass(frozen=True)
class FrequencyResponse:
    """One direction's frequency while that direction was meant, against the other trials."""

    direction: str
    hz: float
    trials: int
    rise_db: float
    """Of the signal-to-noise ratio at `hz`."""
    double_rise_db: float | None
    """The same at twice `hz`. None if the sample rate cannot hold that."""
    separation: float
    """How often one of its seconds has more power there than one of the others. Chance is 0.5."""
    p: float
    """Of a one-sided rank test on whole trials, corrected for the number of directions."""

    @property
    def strength(self) -> str:
        if self.p > SIGNIFICANCE:
            return ABSENT
        return CLEAR if self.separation >= CLEAR_FROM else WEAK


@dataclass(frozen=True, eq=False)
class FlickerResponse:
    """The response to every frequency that had enough clean trials."""

    responses: list[FrequencyResponse]
    unmeasured: tuple[str, ...]
    """The directions that had too few."""
    channels: tuple[str, ...]
    dropped_channels: tuple[str, ...]
    frequencies_hz: NDArray
    spectra_db: NDArray
    """(`responses`, 2, `frequencies_hz`): signal-to-noise in its own trials, then in the others."""
    by_selection: bool = False
    """Whether the labels are the decoder's own selections, which favours a response."""

    def directions(self, strength: str) -> list[str]:
        return [each.direction for each in self.responses if each.strength == strength]

    def summary(self) -> dict[str, Any]:
        """Return the main numbers, for JSON."""
        return {
            "channels": list(self.channels),
            "dropped_channels": list(self.dropped_channels),
            "by_selection": self.by_selection,
            "unmeasured": list(self.unmeasured),
            "responses": [asdict(each) | {"strength": each.strength} for each in self.responses],
        }


def measure_flicker(
    sources: Sequence[TrialSource], channels: Sequence[str], flicker_hz: Mapping[str, float]
) -> FlickerResponse | None:
    """Compare each direction's trials with all others. None if none has enough clean trials.

    `channels` names the columns of the sources. Those at the back of the head are used.
    """
    back = [channels.index(name) for name in back_channels(channels)]
    if not (back and sources):
        return None
    trials = SettledTrials([_only(source, back) for source in sources])
    top_hz = min(2 * max(flicker_hz.values()) + 4, *(s.rate_hz / 2 - 2 for s in sources))
    grid_hz = np.arange(_LOWEST_HZ, top_hz, _STEP_HZ)
    labels, ratios = _signal_to_noise(trials, grid_hz)
    responses, spectra = [], []
    for direction, hz in flicker_hz.items():
        own = [r for label, r in zip(labels, ratios, strict=True) if label == direction]
        others = [r for label, r in zip(labels, ratios, strict=True) if label != direction]
        if min(len(own), len(others)) < FEWEST_TRIALS or hz > grid_hz[-1]:
            continue
        bins = [int(np.abs(grid_hz - f).argmin()) for f in (hz, 2 * hz) if f <= grid_hz[-1]]
        db = 10 * np.log10([np.mean([r.mean(axis=0) for r in side], 0) for side in (own, others)])
        rises_db = (db[0] - db[1])[bins].tolist()
        rise_db, double_db = rises_db[0], rises_db[1] if len(bins) > 1 else None
        separation, p = _compare(own, others, bins)
        p = min(1.0, p * len(flicker_hz))
        responses.append(
            FrequencyResponse(direction, hz, len(own), rise_db, double_db, separation, p)
        )
        spectra.append(db)
    if not responses:
        return None
    measured, names = {each.direction for each in responses}, np.array(channels)[back]
    return FlickerResponse(
        responses,
        tuple(direction for direction in flicker_hz if direction not in measured),
        tuple(names[trials.sound_channels].tolist()),
        tuple(names[~trials.sound_channels].tolist()),
        grid_hz,
        np.array(spectra),
    )


def _only(source: TrialSource, columns: list[int]) -> TrialSource:
    return replace(source, read=lambda start, stop: source.read(start, stop)[:, columns])


def _signal_to_noise(trials: SettledTrials, grid_hz: NDArray) -> tuple[list[str], list[NDArray]]:
    """Return each trial's label, and its ratios as (windows, frequencies)."""
    offsets = np.rint(_NOISE_OFFSETS_HZ / _STEP_HZ).astype(int)
    margin = offsets.max()
    wide_hz = grid_hz[0] + _STEP_HZ * np.arange(-margin, len(grid_hz) + margin)
    labels, ratios = [], []
    for number, source in enumerate(trials.sources):
        # The trials are read twice, so that they need not all be in memory.
        products: Any = 0
        for _, windows in trials.of(number):
            z = _coefficients(windows, source.rate_hz, wide_hz)
            products = products + z @ z.conj().swapaxes(1, 2)
        if np.isscalar(products):
            continue
        noise = np.sum([np.roll(products, by, axis=0)[margin:-margin] for by in offsets], axis=0)
        size = noise.shape[1]
        ridge = _SHRINKAGE * np.trace(noise, axis1=1, axis2=2).real / size
        whitening = np.linalg.inv(np.linalg.cholesky(noise + ridge[:, None, None] * np.eye(size)))
        for label, windows in trials.of(number):
            z = whitening @ _coefficients(windows, source.rate_hz, grid_hz)
            power = (np.abs(z) ** 2).sum(axis=1).T
            labels.append(label)
            # Muscle raises every frequency at once, and must not pass for a response.
            ratios.append(power / np.median(power, axis=1, keepdims=True))
    return labels, ratios


def _coefficients(windows: NDArray, rate_hz: float, frequencies_hz: NDArray) -> NDArray:
    """Return Fourier coefficients under a Hann window, as (frequencies, channels, windows)."""
    size = windows.shape[-1]
    tapered = (windows - windows.mean(axis=-1, keepdims=True)) * np.hanning(size)
    length = round(rate_hz / _STEP_HZ)
    bins = np.rint(frequencies_hz * length / rate_hz).astype(int)
    return np.fft.rfft(tapered, length)[..., bins].T


def _compare(own: list[NDArray], others: list[NDArray], bins: list[int]) -> tuple[float, float]:
    """Return the separation of single windows, and the p of whole trials."""
    from scipy.stats import mannwhitneyu  # Slow to import, and only flicker needs it.

    powers = [[trial[:, bins].sum(axis=1) for trial in side] for side in (own, others)]
    first, second = map(np.concatenate, powers)
    separation = mannwhitneyu(first, second).statistic / (len(first) * len(second))
    means = ([trial.mean() for trial in side] for side in powers)
    return float(separation), float(mannwhitneyu(*means, alternative="greater").pvalue)
