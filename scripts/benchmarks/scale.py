"""The closed loop at many channels and rates: python -m scripts.benchmarks.scale"""

import argparse
import itertools
import math
import tempfile
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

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
from modules.recordings.export.fif import write_fif
from modules.recordings.reader import read_recording
from modules.recordings.recording import Recording
from modules.recordings.synthetic import pink_noise
from scripts.benchmarks.live_session import logger_process, ticks_on_disk
from scripts.benchmarks.network_alone import bundled_network
from scripts.benchmarks.process_tree import ProcessTree
from scripts.benchmarks.survey import print_row

_NOISE_UV, _NOISE_S = 20.0, 2.0
_KALMAN_WINDOWS = 200
_WARM_UP_S = 1.5
"""The decoder's window must fill before the network and the adaptation do any work."""


@dataclass(frozen=True)
class Size:
    channels: int
    rate_hz: float
    dt_us: int = 50_000

    @property
    def values_a_tick(self) -> float:
        return self.channels * self.rate_hz * self.dt_us / 1e6


@dataclass(frozen=True)
class Load:
    """What a running session asks of the machine. CPU is a share of one core."""

    ticks: slice
    """Those that ran meanwhile."""
    cpu: float
    logger_cpu: float
    memory_mb: float


@dataclass(frozen=True)
class Cost:
    load: Load
    p50_us: float
    p99_us: float
    steps_us: dict[str, float]
    """Each in-loop node's median."""
    written_mb_s: float
    overruns: int
    samples_lost: int
    """Over the whole session: those that were due and are not on disk as they were played."""
    adapted: float
    """The share of ticks on which CLDA updated the filter."""


def random_decoder(channels: tuple[str, ...]) -> DecoderBundle:
    """The bundled EEGNet's rate, window and layers, with random weights for every channel."""
    rng, bundled = np.random.default_rng(0), bundled_network()
    shapes = {name: array.shape for name, array in bundled.weights.arrays().items()}
    shapes["spatial"] = (shapes["spatial"][0], len(channels))
    weights = EEGNetWeights(
        **{
            name: rng.standard_normal(shape, np.float32) / math.sqrt(shape[-1])
            for name, shape in shapes.items()
        }
    )
    network, shape = (
        EEGNet(weights, bundled.window_samples),
        (len(channels), bundled.window_samples),
    )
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


def measure(size: Size, seconds: float, settings: Sequence[str] = ()) -> Cost:
    """Play noise of this size through the closed loop on the clock, for `seconds` once warm."""
    channels = tuple(f"E{number + 1}" for number in range(size.channels))
    noise = pink_noise(round(_NOISE_S * size.rate_hz), size.channels, _NOISE_UV, seed=0)
    with tempfile.TemporaryDirectory(prefix="synaptick-scale-") as name:
        scratch = Path(name)
        file = write_fif(Recording(noise, channels, size.rate_hz), scratch, None).file
        random_decoder(channels).save(scratch / "decoder")
        model = [f"input={file}", f"decoder={scratch / 'decoder'}", f"dt={size.dt_us}"]
        model += ["adapt=true", "UpdateEEG.repeat=true", *settings]
        load = _run(scratch / "session", model, seconds)
        return _cost(open_session(scratch / "session"), load, read_recording(file).samples)


def _run(folder: Path, settings: Sequence[str], seconds: float) -> Load:
    options = ["--headless", "--json", "--out", folder, *(f"--set={one}" for one in settings)]
    with ProcessTree("run", "demo/playback", *options) as tree:

        def wait(duration_s: float) -> None:
            time.sleep(duration_s)
            if not tree.running:
                raise tree.failure()

        while not (logger := logger_process(folder)):
            wait(0.1)
        # Reading PSS walks every page, so that is done only outside the ticks that are timed.
        before, began_s, logger_s = tree.usage(), time.perf_counter(), sum(logger.cpu_times()[:2])
        wait(_WARM_UP_S)
        first = ticks_on_disk(folder)
        wait(seconds)
        ticks, span_s = slice(first, ticks_on_disk(folder)), time.perf_counter() - began_s
        logger_s, after = sum(logger.cpu_times()[:2]) - logger_s, tree.usage()
        tree.process.terminate()
        tree.result()
    return Load(ticks, (after.cpu_s - before.cpu_s) / span_s, logger_s / span_s, after.memory_mb)


def _cost(session: Session, load: Load, played: NDArray) -> Cost:
    timing, task = (
        session.read(name, load.ticks.start, load.ticks.stop) for name in (TIMING, TASK)
    )
    if not len(task):
        raise SynaptickError("No tick reached the disk in that time. Give more --seconds.")
    seconds = session_seconds(session) or math.nan
    p50_us, p99_us = np.percentile(timing["tick_us"], [50, 99]).tolist()
    steps_us = np.median(timing["step_us"], axis=0).tolist()
    due = Pacer(session.manifest["rate_hz"]).take(seconds)
    return Cost(
        load,
        p50_us,
        p99_us,
        steps_us=dict(zip(session.manifest["schedule"], steps_us, strict=True)),
        written_mb_s=sum(records.nbytes for records in session.streams.values()) / seconds / 1e6,
        overruns=int(np.count_nonzero(np.diff(task["tick_slot"]) > 1)),
        samples_lost=due - rows_as_played(session, played),
        adapted=float(task["kf_adapted"].mean()),
    )


def rows_as_played(session: Session, played: NDArray) -> int:
    """How many raw rows on disk equal those of `played`, (samples, channels), in a loop."""
    same = start = 0
    for chunk in session.chunks(EEG):
        expected = played.take(np.arange(start, start + len(chunk)), axis=0, mode="wrap")
        same += int(np.count_nonzero((chunk[RAW_FIELD][:, :-1] == expected).all(axis=1)))
        start += len(chunk)
    return same


_HEADINGS = (
    *("channels", "    Hz", "tick ms", "p50 us", " p99 us", "us/1000", "all CPU", "logger"),
    *("  MB/s", "PSS MB", "   overruns", "lost", "CLDA"),
)


def _cells(size: Size, cost: Cost) -> list[str]:
    load = cost.load
    return [
        *(f"{cost.p50_us:,.0f}", f"{cost.p99_us:,.0f}"),
        f"{1000 * cost.p50_us / size.values_a_tick:,.1f}",
        *(f"{load.cpu:.1%}", f"{load.logger_cpu:.1%}", f"{cost.written_mb_s:.2f}"),
        f"{load.memory_mb:,.0f}",
        f"{cost.overruns:,} of {load.ticks.stop - load.ticks.start:,}",
        *(f"{cost.samples_lost:,}", f"{cost.adapted:.0%}"),
    ]


def survey(sizes: Sequence[Size], seconds: float, settings: Sequence[str], steps: bool) -> None:
    """Print a row for each size. One that is refused, or fails, gives its reason."""
    print("us/1000 is the median tick for each thousand values (samples times channels) in it.")
    print("CPU is a share of one core. CLDA is the share of ticks that adapted.")
    print_row(_HEADINGS, _HEADINGS)
    for size in sizes:
        cells, note = [f"{size.channels:,}", f"{size.rate_hz:,g}", f"{size.dt_us / 1e3:g}"], ""
        try:
            cost = measure(size, seconds, settings)
        except SynaptickError as error:
            note = str(error).strip().splitlines()[-1]
        else:
            cells += _cells(size, cost)
            if steps:
                note = "\n    " + ", ".join(f"{n} {us:,.0f}" for n, us in cost.steps_us.items())
        print_row(_HEADINGS, cells, note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--channels", type=int, nargs="+", default=[16, 64, 256])
    parser.add_argument("--rate_hz", type=float, nargs="+", default=[125, 1000, 4000])
    parser.add_argument("--dt_us", type=int, nargs="+", default=[Size.dt_us])
    parser.add_argument("--seconds", type=float, default=20, help="timed, for each size")
    parser.add_argument("--steps", action="store_true", help="add each node's median step, in us")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    numbers = (*given.channels, *given.rate_hz, *given.dt_us, given.seconds)
    if not all(1 <= number < math.inf for number in numbers):
        parser.error("Channels, rates, ticks and seconds must be 1 or more.")
    chosen = itertools.product(given.channels, given.rate_hz, given.dt_us)
    survey([Size(*size) for size in chosen], given.seconds, given.set, given.steps)
