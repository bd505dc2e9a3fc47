"""From filtered EEG of any channels and rate to the window that a decoder reads.

Training and the live loop run the same classes, and any chunking gives bit-identical results.
Each instance keeps the state of one stream, so make new ones for each recording:

    def aligner():
        return Aligner(recording.channels, recording.rate_hz, channels)

    statistics = ChannelStatistics.fit([aligner().process(filtered)])
    normalized = Frontend(aligner(), statistics, window_samples).process(filtered)

After n input samples, the live window is `normalized[stop - window_samples : stop].T`, where
`stop` is `aligner().output_count(n)`. A decoder imported from RASPy has only the live window.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from modules.channels import match_channels
from modules.decoding.alignment import Alignment
from modules.decoding.microvolts import Microvolts
from modules.decoding.prefilter import Prefilter
from modules.decoding.raspy import NoStatistics, SessionRms
from modules.decoding.welford import ChannelStatistics, Welford
from modules.filtering.resample import Resampler

DEFAULT_RATE_HZ = 125.0
"""The rate that a decoder is trained at unless another is asked for."""


class Aligner:
    """Picks a decoder's `channels` by name, in its order, and resamples them to its `rate_hz`.

    `owner` names the input in errors.
    """

    def __init__(
        self,
        input_channels: Sequence[str],
        input_rate_hz: float,
        channels: Sequence[str],
        rate_hz: float = DEFAULT_RATE_HZ,
        owner: str = "The input",
    ) -> None:
        picks = list(match_channels(channels, input_channels, owner))
        as_they_come = picks == list(range(len(input_channels)))
        self._picks = None if as_they_come else np.array(picks, np.intp)
        self.channel_count = len(channels)
        self._row_shape = (len(input_channels),)
        self._resampler = Resampler(input_rate_hz, rate_hz, len(channels))

    def output_count(self, input_count: int) -> int:
        """How many samples have come out once `input_count` have gone in."""
        return self._resampler.output_count(input_count)

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The next (samples, input channels) as (samples at the decoder's rate, its channels)."""
        if samples.shape[1:] != self._row_shape:
            raise ValueError(
                f"expected (samples, {self._row_shape[0]}), but was given {samples.shape}"
            )
        picked = samples if self._picks is None else samples.take(self._picks, axis=1)
        return self._resampler.process(picked)


class Frontend:
    """Aligns, prefilters and normalises filtered EEG, and keeps the newest of it in `window`."""

    def __init__(
        self,
        aligner: Aligner,
        statistics: ChannelStatistics,
        window_samples: int,
        prefilter: Prefilter | None = None,
    ) -> None:
        filters = prefilter.stages(aligner.channel_count) if prefilter else []
        self.aligner = aligner
        self._stages: list[Any] = filters
        self.alignment = next((stage for stage in filters if isinstance(stage, Alignment)), None)
        self._normalizer = _normalizer(statistics, window_samples)
        self.follower: Callable[[NDArray], None] | None = None
        """If set, `push` gives it all that reaches the normaliser."""
        self.window = np.zeros((len(statistics.mean), window_samples), np.float32)
        """(channels, samples), oldest first. `push` updates it in place."""
        self._missing = window_samples

    @property
    def ready(self) -> bool:
        """Whether `push` has filled the window."""
        return self._missing <= 0

    def warm(self, no_samples: NDArray) -> None:
        """Compile the kernels, for arrays like `no_samples` (0, input channels)."""
        self.push(no_samples)
        if self.alignment:
            self.alignment.warm()

    def process(self, samples: NDArray) -> NDArray[np.float32]:
        """The next (samples, input channels), or a whole recording, aligned and normalised."""
        samples = self.aligner.process(samples)
        for stage in self._stages:
            samples = stage.process(samples)
        return self._normalizer.process(samples)

    def push(self, samples: NDArray) -> None:
        """`process` the next (samples, input channels), and move the window on."""
        self.advance(self.aligner.process(samples))

    def advance(self, samples: NDArray) -> NDArray:
        """`push` what `aligner` gave. Return it as `alignment` left it, if there is one."""
        aligned = samples
        for stage in self._stages:
            samples = stage.process(samples)
            if stage is self.alignment:
                aligned = samples
        self._normalizer.slide(self.window, samples)
        if self.follower:
            self.follower(samples)
        self._missing -= len(samples)
        return aligned


def _normalizer(
    statistics: ChannelStatistics, window_samples: int
) -> Microvolts | SessionRms | Welford:
    if isinstance(statistics, Microvolts):
        return statistics
    if isinstance(statistics, NoStatistics):
        return SessionRms(statistics, window_samples)
    return Welford(statistics)
