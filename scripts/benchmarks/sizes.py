"""The closed loop on the clock, at many channels and rates."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from main.session import Session, open_session
from main.support.errors import SynaptickError
from main.support.session_format import EEG, RAW_FIELD, TASK, TIMING
from modules.acquisition.pacing import Pacer
from modules.analysis.streams import session_seconds
from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNet, EEGNetWeights
from modules.decoding.kalman_fit import fit_kalman
from modules.decoding.welford import ChannelStatistics
from modules.labels import CLASSES
from modules.recordings.export import export_recording
from modules.recordings.reader import read_recording
from modules.recordings.recording import Recording
from modules.recordings.synthetic import pink_noise
from scripts.benchmarks.cases import ScaleOptions
from scripts.benchmarks.network_alone import bundled_network
from scripts.benchmarks.survey import Row, scratch_folder, set_flags
from scripts.benchmarks.watching import core_percent, watch

_NOISE_UV, _NOISE_S = 20.0, 2.0
_KALMAN_WINDOWS = 200
_WARM_UP_S = 1.5
"""The decoder's window must fill before the network and the adaptation do any work."""


def scale(options: ScaleOptions) -> Iterator[Row]:
    """Yield a row for each size. One that is refused, or that fails, gives its reason."""
    for channels, rate_hz in itertools.product(options.channels, options.rate_hz):
        try:
            figures = measure_size(channels, rate_hz, options.seconds, options.others)
        except SynaptickError as error:
            figures = {"error": str(error).strip().splitlines()[-1]}
        yield {"channels": channels, "rate_hz": rate_hz, **figures}


def measure_size(count: int, rate_hz: float, seconds: float, settings: Sequence[str] = ()) -> Row:
    """Play `count` channels of noise through the closed loop, and time `seconds` once warm."""
    channels = tuple(f"E{number + 1}" for number in range(count))
    noise = pink_noise(round(_NOISE_S * rate_hz), count, _NOISE_UV, seed=0)
    with scratch_folder() as scratch:
        folder, decoder = scratch / "session", scratch / "decoder"
        file = export_recording(Recording(noise, channels, rate_hz), "fif", scratch / "eeg").file
        random_decoder(channels).save(decoder)
        model = (f"input={file}", f"decoder={decoder}", "adapt=true", "UpdateEEG.repeat=true")
        words = ["run", "demo/playback", "--headless", *set_flags(*model, *settings)]
        (before, after), _ = watch(folder, *words, interval_s=_WARM_UP_S + seconds, count=2)
        session = open_session(folder)
        slots = session.column(TASK, "tick_slot")
        warm_slot = slots[before.ticks - 1] + _WARM_UP_S * 1e6 / session.manifest["dt_us"]
        first = int(np.searchsorted(slots, warm_slot))
        timing, task = (session.read(name, first, after.ticks) for name in (TIMING, TASK))
        if not len(task):
            raise SynaptickError("No tick reached the disk in that time. Give more --seconds.")
        due = Pacer(session.manifest["rate_hz"]).take(session_seconds(session) or 0)
        return {
            "p50_us": float(np.median(timing["tick_us"])),
            "p99_us": float(np.percentile(timing["tick_us"], 99)),
            "core_percent": core_percent(before, after),
            "memory_mb": after.memory_mb,
            "ticks": len(task),
            "overruns": int(np.count_nonzero(np.diff(task["tick_slot"]) > 1)),
            "samples_lost": due - rows_as_played(session, read_recording(file).samples),
            "adapted_share": float(task["kf_adapted"].mean()),
        }


def random_decoder(channels: tuple[str, ...]) -> DecoderBundle:
    """Make a decoder like the bundled EEGNet, with random weights for every channel."""
    rng, bundled = np.random.default_rng(0), bundled_network()
    shapes = {name: array.shape for name, array in bundled.weights.arrays().items()}
    shapes["spatial"] = (shapes["spatial"][0], len(channels))
    weights = EEGNetWeights(
        **{
            name: rng.standard_normal(shape, np.float32) / math.sqrt(shape[-1])
            for name, shape in shapes.items()
        }
    )
    network = EEGNet(weights, bundled.window_samples)
    shape = (len(channels), bundled.window_samples)
    hidden = [network.infer(rng.standard_normal(shape))[1] for _ in range(_KALMAN_WINDOWS)]
    level = np.zeros(len(channels))
    return replace(
        bundled,
        channels=channels,
        statistics=ChannelStatistics(1.0, level, level + _NOISE_UV**2),
        weights=weights,
        kalman=fit_kalman(hidden, np.arange(len(hidden)) % len(CLASSES), velocity_noise=0.1),
        training={"stand_in": "random weights"},
    )


def rows_as_played(session: Session, played: NDArray) -> int:
    """Count the raw rows on disk that equal those of `played`, (samples, channels), repeated."""
    same = start = 0
    for chunk in session.chunks(EEG):
        expected = played.take(np.arange(start, start + len(chunk)), axis=0, mode="wrap")
        same += int(np.count_nonzero((chunk[RAW_FIELD][:, :-1] == expected).all(axis=1)))
        start += len(chunk)
    return same
