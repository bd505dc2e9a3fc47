"""The shipped closed loop, one process a module, against the same maths in one process.

Both sides run in real time, on the same EEG. The decoder is the default one, with EEGNet, the
bank of four bands and alignment. Its EEG is played at 1,000 Hz, eight times as fast as it was made,
and the bundled copilot runs its network every millisecond. So each 1 ms tick holds all the work,
and neither side has any that it could skip. Only ticks on which the filter adapted and the copilot
weighed evidence are timed, from the timer's release to the end of the task's step. Both sides
record every tick, outside that time.
"""

import math
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.run import RunOptions
from main.support.errors import SynaptickError
from modules.acquisition.stand_in.simulator import Simulator
from modules.copilot.belief import STALE_S
from modules.copilot.policy import bundled_policy
from modules.copilot.scene import TargetLayout
from modules.labels import Cue
from modules.task.targets import ring_of_targets
from scripts.benchmarks.comparison import OURS, Comparison, require_same
from scripts.benchmarks.network_alone import default_bundle
from scripts.benchmarks.peers.plain_loop import (
    DIAMETER,
    DISTANCE,
    DT_US,
    RATE_HZ,
    RECORD,
    TARGETS,
    LoopSetting,
    run_plain_loop,
)
from scripts.benchmarks.survey import scratch_folder, scratch_session

PEER = "pyRiemann, ONNX Runtime"
WORK = (
    "a 1 ms tick with a new sample of 16 channels at 1,000 Hz: signal check, filter, alignment, "
    "eegnet_tangent, Kalman step, CLDA, the copilot with its network, and task, logged"
)
CHECKED_S = 2.0
"""A trial, and enough of the next to use what was learnt in it."""
_ROUND_S, _FILLING_S = 1.8, 0.13


def loop(seconds: float) -> Comparison:
    medians = {name: float(np.median(times)) for name, times in latencies_us(seconds).items()}
    return Comparison.of(WORK, medians, PEER)


def latencies_us(seconds: float) -> dict[str, NDArray]:
    """Time each side's full ticks in alternating rounds, for about `seconds` in all."""
    with scratch_folder() as scratch:
        setting = write_setting(scratch)
        checked = run_ours(setting, CHECKED_S, fast=True)
        targets = cued_targets(checked)
        require_same_path(checked, run_plain_loop(setting, targets, CHECKED_S, fast=True))
        rounds: dict[str, list[NDArray]] = {OURS: [], PEER: []}
        for _ in range(math.ceil(seconds / (2 * (_ROUND_S - STALE_S)))):
            rounds[OURS].append(run_ours(setting, _ROUND_S))
            rounds[PEER].append(run_plain_loop(setting, targets, _ROUND_S))
    return {name: _full_ticks(np.concatenate(runs))["tick_us"] for name, runs in rounds.items()}


def write_setting(folder: Path) -> LoopSetting:
    """Put the decoder, the policy and a simulated recording in `folder`."""
    bundle = default_bundle()
    subject = Simulator(bundle.channels, bundle.rate_hz, np.random.default_rng(0))
    faster = {
        name: getattr(bundle.filter, name) * RATE_HZ / bundle.rate_hz
        for name in ("mains_hz", "low_hz", "high_hz")
    }
    bundle = replace(bundle, rate_hz=RATE_HZ, filter=replace(bundle.filter, **faster))
    eeg = subject.generate(round(2 * CHECKED_S * RATE_HZ), Cue.RIGHT)
    ring = [target.position for target in ring_of_targets(TARGETS, DISTANCE, DIAMETER)]
    policy = bundled_policy(TargetLayout.of(ring))
    policy = replace(policy, spec=replace(policy.spec, dt_s=DT_US / 1e6))
    setting = LoopSetting(folder, bundle, policy, eeg)
    policy.save(setting.copilot)
    bundle.save(setting.decoder)
    np.savetxt(setting.recording, eeg, "%.9g", ",", header=",".join(bundle.channels), comments="")
    return setting


def run_ours(setting: LoopSetting, seconds: float, fast: bool = False) -> NDArray:
    """Run a session, and return a `RECORD` for each tick that it recorded."""
    settings = [
        *(f"dt={DT_US}", f"decoder={setting.decoder}", f"input={setting.recording}"),
        *(f"prior_weight_s={setting.prior_weight_s}", f"timeout_s={setting.timeout_s}"),
        *(f"half_life_s={setting.half_life_s}", f"hold_s={setting.hold_s}"),
        f"copilot={setting.copilot}",
    ]
    model = Path(__file__).with_suffix(".yaml")
    with scratch_session(model, settings, RunOptions(seconds, fast)) as session:
        records = np.zeros(len(session["task"]), RECORD)
        for name in RECORD.names or ():
            records[name] = session.column("timing" if name == "tick_us" else "task", name)
    return records


def cued_targets(records: NDArray) -> NDArray:
    """Return each trial's target: (trials, 2)."""
    return records["target_pos"][np.unique(records["trial_index"], return_index=True)[1]]


def require_same_path(ours: NDArray, theirs: NDArray) -> None:
    """Refuse paths that differ, or that are too short to use what was learnt in a trial."""
    if len(np.unique(ours["trial_index"][ours["kf_adapted"] != 0])) < 2:
        raise SynaptickError("The loop was checked over too few trials for adaptation to show.")
    for name in ("kf_adapted", "trial_index"):
        require_same(name, ours[name], theirs[name])
    for name in ("decoder_h", "kf_state", "copilot_charges", "copilot_step", "decoded_pos"):
        require_same(name, ours[name], theirs[name], 1e-3)


def _full_ticks(records: NDArray) -> NDArray:
    # The copilot's clock starts once the decoder's window is full, and it weighs nothing at first.
    weighing = records["trial_time"] > STALE_S + _FILLING_S
    full = records[(records["kf_adapted"] != 0) & records["copilot_step"].any(axis=1) & weighing]
    if not len(full):
        raise SynaptickError("No tick both adapted and had a copilot's push. Is the machine busy?")
    return full
