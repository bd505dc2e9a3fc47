"""The closed loop as one would write it with SciPy, pyRiemann and ONNX Runtime, in one process.

It leaves out what clean EEG never calls for: muting faulty channels, guarding against NaN, and
watching for EEG unlike the calibration's. Its alignment is the shipped, compiled one, which favours
this peer.
"""

import gc
import itertools
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter_ns

import numpy as np
from numpy.typing import NDArray
from scipy import signal

from main.loop.clock import wait_until
from main.timer import Timer
from modules.copilot.policy import Policy
from modules.decoding.adaptation import SLOWING_DISTANCE, intended_velocity
from modules.decoding.alignment import Alignment
from modules.decoding.bundle import DecoderBundle
from modules.decoding.fused import FusedWeights
from modules.decoding.kalman_fit import KalmanStart
from modules.decoding.kalman_kernels import NOISE_FLOOR
from modules.decoding.kalman_state import DEFAULT_GAIN
from modules.decoding.rest import RESTING_BELOW, RestGate
from modules.filtering.iir import design_sos
from modules.labels import TRIAL_ENDINGS, Cue
from modules.quality.signal_check import FLAT_S, RAIL_UV, RAILED_SHARE, SPIKE_UV
from modules.task.center_out import CenterOutRules, CenterOutTask
from modules.task.targets import Target
from scripts.benchmarks.peers.numpy_copilot import NumpyCopilot
from scripts.benchmarks.peers.numpy_kalman import NumpyKalman
from scripts.benchmarks.peers.riemann_decoder import RiemannDecoder

DT_US = 1000
RATE_HZ = 1000.0
TARGETS, DISTANCE, DIAMETER = 8, 0.7, 0.4

RECORD = np.dtype(
    [
        ("decoder_output", "f4", 4),
        ("decoder_h", "f4", 16),
        ("kf_state", "f4", 7),
        ("kf_adapted", "i1"),
        ("copilot_step", "f4", 2),
        ("copilot_charges", "f4", TARGETS + 1),
        ("decoded_pos", "f4", 2),
        ("target_pos", "f4", 2),
        ("trial_index", "i4"),
        ("trial_time", "f4"),
        ("tick_us", "f4"),
    ]
)
"""One tick, under the names that a session gives these things."""
_DT_S, _OBSERVATION_S, _REST_THRESHOLD = DT_US / 1e6, 0.05, 0.6
_ONE_HOT_STATES = np.hstack([np.zeros((4, 2)), np.eye(4), np.ones((4, 1))])


@dataclass(frozen=True, eq=False)
class LoopSetting:
    """What both sides are given. Short trials and a light prior let adaptation show soon."""

    folder: Path
    bundle: DecoderBundle
    policy: Policy
    eeg: NDArray[np.float32]
    """(samples, channels), microvolts."""
    prior_weight_s: float = 1.0
    half_life_s: float = 10.0
    hold_s: float = 0.5
    timeout_s: float = 1.8

    @property
    def decoder(self) -> Path:
        return self.folder / "decoder"

    @property
    def copilot(self) -> Path:
        return self.folder / "copilot"

    @property
    def recording(self) -> Path:
        return self.folder / "eeg.csv"


class PlainFrontend:
    """Checks, filters, aligns and normalises EEG into `window` (channels, samples)."""

    def __init__(self, bundle: DecoderBundle, first_sample: NDArray) -> None:
        self._sos = design_sos(bundle.filter, RATE_HZ)
        self._delays = signal.sosfilt_zi(self._sos)[:, :, None] * first_sample
        assert bundle.prefilter.alignment
        self.alignment = Alignment(bundle.prefilter.alignment)
        self.alignment.warm()
        statistics = bundle.statistics
        self._count, self._mean = statistics.count, statistics.mean.copy()
        self._squares = statistics.variance * statistics.count
        self._previous, self._repeats = first_sample, np.zeros(len(first_sample))
        self.window = np.zeros((len(first_sample), bundle.window_samples), np.float32)
        self.unclean = self.missing = bundle.window_samples
        """Samples until the window is free of faults, and until it is full."""

    def push(self, samples: NDArray) -> NDArray:
        """Take (samples, channels), and return them filtered."""
        filtered, self._delays = signal.sosfilt(self._sos, samples, axis=0, zi=self._delays)
        for raw, sample in zip(samples, self.alignment.process(filtered), strict=True):
            self.unclean = self.window.shape[1] if self._is_faulty(raw) else self.unclean - 1
            self._count += 1
            from_old_mean = sample - self._mean
            self._mean += from_old_mean / self._count
            from_new_mean = sample - self._mean
            self._squares += from_old_mean * from_new_mean
            self.window[:, :-1] = self.window[:, 1:]
            self.window[:, -1] = from_new_mean / np.sqrt(self._squares / self._count)
        self.missing -= len(samples)
        return filtered

    def _is_faulty(self, raw: NDArray) -> bool:
        step, self._previous = np.abs(raw - self._previous), raw
        self._repeats = (self._repeats + 1) * (step == 0)
        railed, flat = np.abs(raw) >= RAILED_SHARE * RAIL_UV, self._repeats >= FLAT_S * RATE_HZ
        return bool((railed | flat | (step > SPIKE_UV)).any())


class PlainLoop:
    """The task, the gate and the intention are the shipped ones, which are plain Python."""

    def __init__(self, setting: LoopSetting, targets: NDArray) -> None:
        bundle = setting.bundle
        self._frontend = PlainFrontend(bundle, setting.eeg[0])
        assert isinstance(bundle.weights, FusedWeights)
        self._decoder = RiemannDecoder(bundle.weights, bundle.window_samples)
        self._gate = RestGate(_DT_S, _REST_THRESHOLD)
        start = KalmanStart.load(bundle, setting.decoder, None)
        arrays = start.for_ticks(_DT_S, DEFAULT_GAIN, setting.prior_weight_s, _OBSERVATION_S)
        # The four probabilities sum to 1, which would make the noise's covariance singular.
        noise = NOISE_FLOOR * arrays["T"].diagonal().mean() * (np.arange(len(arrays["T"])) == 3)
        self._kalman = NumpyKalman(arrays | {"T": arrays["T"] + np.diag(noise)})
        self._settle()
        self._forgetting = 0.5 ** (_DT_S / setting.half_life_s)
        self._copilot = NumpyCopilot(setting.policy, DIAMETER, setting.timeout_s)
        cues = itertools.cycle(Target(Cue.NONE, (x, y), DIAMETER) for x, y in targets.tolist())
        rules = CenterOutRules(
            (), DIAMETER, setting.hold_s, setting.timeout_s, return_to_center=False
        )
        self._task = CenterOutTask(cues, rules)
        self._push = np.zeros(2)

    def step(self, samples: NDArray, elapsed: float) -> tuple[NDArray, tuple]:
        """One tick. Returns the filtered samples, and a `RECORD` without its time."""
        task, kalman = self._task, self._kalman
        filtered = self._frontend.push(samples)
        if ended := task.state in TRIAL_ENDINGS:
            kalman.commit()
            self._copilot.end_trial()
        kalman.state[:2] = cursor = np.array(task.cursor)
        probabilities, hidden, moving = np.zeros(4), np.zeros(16), 0.0
        if ready := self._frontend.missing <= 0:
            probabilities, hidden = self._decoder.infer(self._frontend.window)
            kalman.decode(hidden)
            resting, trust = self._decoder.resting, self._frontend.alignment.trust
            moving = self._gate.update(resting * trust / max(1 - resting * (1 - trust), 1e-30))
        moved, active = moving * (kalman.state[:2] - cursor), ready and not ended
        kalman.state[:2] = cursor + moved
        (x, y), (target_x, target_y) = task.cursor, task.target.position
        trying, wanted = moving >= RESTING_BELOW, (target_x - x, target_y - y)
        intended = self._frontend.alignment.intended[:4]
        intended[:] = intended_velocity(*wanted) if trying else 0
        clean = self._frontend.unclean <= 0
        adapted = active and trying and clean and self._learn(hidden, wanted, intended)
        velocity = moved / (DEFAULT_GAIN * _DT_S)
        self._push, belief = np.zeros(2), np.zeros(len(self._copilot.shares))
        if active:
            self._push = self._copilot.push(cursor, moved, velocity, probabilities, moving, _DT_S)
            belief = self._copilot.shares
        task.step((moved + self._push).tolist(), elapsed)
        shown = (task.cursor, task.target.position, task.trial_index, task.time_s)
        decoded = (probabilities, hidden, kalman.state, adapted)
        return filtered, (*decoded, self._push, belief, *shown)

    def _learn(self, z: NDArray, wanted: tuple[float, float], intended: NDArray) -> bool:
        if abs(wanted[0]) + abs(wanted[1]) < SLOWING_DISTANCE and self._push.any():
            return False
        self._kalman.adapt(_ONE_HOT_STATES, z, self._forgetting, intended)
        return True

    def _settle(self) -> None:
        kalman, before = self._kalman, np.zeros_like(self._kalman.K)
        while np.abs(kalman.K - before).max() > 1e-9 * np.abs(kalman.K).max():
            before = kalman.K
            kalman.riccati()
        kalman.commit()


def run_plain_loop(
    setting: LoopSetting, targets: NDArray, seconds: float, fast: bool = False
) -> NDArray:
    """Run on a session's grid, cueing `targets` (n, 2) in turn. Returns the `RECORD`s it logged."""
    loop, spin_ns, dt_ns = PlainLoop(setting, targets), Timer().spin_ns, 1000 * DT_US
    ticks, signals = setting.folder / "plain_task.bin", setting.folder / "plain_eeg.bin"
    gc.disable()
    try:
        with ticks.open("wb") as tick_log, signals.open("wb") as eeg_log:
            start_ns, done, due = perf_counter_ns(), 0, 1  # Slots, and so samples too.
            while due <= round(seconds / _DT_S):
                if not fast:
                    wait_until(start_ns + due * dt_ns, spin_ns)
                release_ns = perf_counter_ns()
                samples = setting.eeg[done:due]
                filtered, record = loop.step(samples, (due - done) * _DT_S)
                end_ns = perf_counter_ns()
                tick_log.write(np.array((*record, (end_ns - release_ns) / 1e3), RECORD).tobytes())
                eeg_log.write(np.hstack([samples, filtered], dtype=np.float32).tobytes())
                done, due = due, 1 + (due if fast else (end_ns - start_ns) // dt_ns)
    finally:
        gc.enable()
    return np.fromfile(ticks, RECORD)
