"""Hit rates of the simulated subject, who is not a person, after an artifact or a cap's slip."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.run import RunOptions
from scripts.benchmarks.cases import AdaptationOptions, ArtifactOptions
from scripts.benchmarks.survey import (
    SYNAPTICK,
    Row,
    run_for_json,
    scratch_folder,
    scratch_session,
    set_flags,
)

ARTIFACT_AT_S = 60
"""When an artifact begins, in a calibration or in the closed loop."""
GRACE_S = 10
"""Hits count from this long after it has ended."""
SHIFT_AT_MIN, MINUTES_AFTER = 5, 5
JUDGED = slice(-2, None)
"""The minutes that count after the cap has slipped: the fourth and fifth."""


@dataclass(frozen=True)
class Disturbance:
    """One artifact. `channels` is a YAML list, or null for all."""

    kind: str
    seconds: float
    size_uv: float
    channels: str = "null"
    in_calibration: bool = False
    adapt: bool = True

    @property
    def settings(self) -> list[str]:
        values = {"": self.kind, "_at_s": ARTIFACT_AT_S, "_s": self.seconds, "_uv": self.size_uv}
        values["_channels"] = self.channels
        return [f"UpdateEEG.artifact{name}={value}" for name, value in values.items()]


DISTURBANCES = {
    "knock": Disturbance("spikes", 0.01, 93_750, "[C3]", in_calibration=True),
    "spikes": Disturbance("spikes", 3, 10_000, in_calibration=True),
    "swing": Disturbance("swing", 2, 500),
    "frozen": Disturbance("swing", 3, 2000, adapt=False),
    "muscle": Disturbance("muscle", 3, 100),
}


def play(settings: Sequence[str], seconds: float) -> tuple[NDArray, bool]:
    """Return the hits so far at the end of each second, and whether the signal check warned."""
    options = RunOptions(seconds, fast=True, inline=True)
    # A wrong selection ends its trial early, so guessing would raise the rate that is compared.
    settings = ["wrong_targets=false", *settings]
    with scratch_session("sim/simulated_subject", settings, options) as session:
        hits = np.array(session.column("task", "hits")).reshape(round(seconds), -1)[:, -1]
        log = (session.folder / "logfile.log").read_text(encoding="utf-8")
    return hits, any("WARNING" in line and "signal_check" in line for line in log.splitlines())


def artifacts(options: ArtifactOptions) -> Iterator[Row]:
    """Yield, for each artifact, the hits a minute after it and in clean sessions."""
    seeds = range(1, 1 + options.seeds)  # The calibration has seed 0.

    def play_seeds(decoder: Path, adapt: bool, *settings: str) -> tuple[NDArray, float]:
        shared = [f"decoder={decoder}", f"adapt={str(adapt).lower()}", *settings]
        played = [play([*shared, f"seed={seed}"], options.seconds) for seed in seeds]
        hits, warned = zip(*played, strict=True)
        return np.array(hits), float(np.mean(warned))

    with scratch_folder() as scratch:
        decoder, warned_in_training = _train(scratch / "clean", [], options.others)
        adapting = {DISTURBANCES[name].adapt for name in options.artifacts}
        clean = {adapt: play_seeds(decoder, adapt) for adapt in adapting}
        for name in dict.fromkeys(options.artifacts):
            case = DISTURBANCES[name]
            clean_hits, false_alarms = clean[case.adapt]
            if case.in_calibration:
                harmed, warned = _train(scratch / name, case.settings, options.others)
                hits, _ = play_seeds(harmed, case.adapt)
                false_alarms = warned_in_training
            else:
                hits, warned = play_seeds(decoder, case.adapt, *case.settings)
            usual, after = rates(clean_hits, case), rates(hits, case)
            yield {
                "artifact": name,
                "clean_per_min": usual.mean(),
                "after_per_min": after.mean(),
                "share": after.mean() / usual.mean(),
                "standard_error": _standard_error(after - usual) / usual.mean(),
                "warned_share": warned,
                "warned_share_clean": false_alarms,
            }


def _train(decoder: Path, settings: Sequence[str], training: Sequence[str]) -> tuple[Path, float]:
    """Train a decoder on a new calibration. Also return 1 if the signal check warned, or else 0."""
    with scratch_session("sim/open_loop", settings, RunOptions(fast=True, inline=True)) as session:
        config = session.folder.with_name("calibration.yaml")
        config.write_text(f"recordings: [{session.folder.name}]\n", encoding="utf-8")
        words = ["train", config, "--json", "--out", decoder, *set_flags(*training)]
        warnings = run_for_json(SYNAPTICK, *words, cwd=Path.cwd())["warnings"]
    return decoder, float(any("signal check" in warning for warning in warnings))


def rates(hits: NDArray, case: Disturbance) -> NDArray:
    """Turn (seeds, seconds) counts into each seed's hits a minute, over the time that counts."""
    start = 0 if case.in_calibration else ARTIFACT_AT_S + int(np.ceil(case.seconds)) + GRACE_S
    before = hits[:, start - 1] if start else 0
    return 60 * (hits[:, -1] - before) / (hits.shape[1] - start)


def adaptation(options: AdaptationOptions) -> Iterator[Row]:
    """Yield the hits a minute with the filter frozen and adapting, for no slip and for each one."""
    seeds, undisturbed = range(options.seeds), None
    for shift_deg in (0, *options.shift_deg):
        frozen = hits_by_minute([*options.others, "adapt=false"], seeds, shift_deg)
        adapted = hits_by_minute([*options.others, "adapt=true"], seeds, shift_deg)
        if undisturbed is None:
            undisturbed = frozen
        harmed = judged_rate(frozen) < judged_rate(undisturbed)
        for name, hits in (("frozen", frozen), ("adapting", adapted)):
            after = hits[:, SHIFT_AT_MIN:].mean(axis=0)
            yield {
                "filter": name,
                "shift_deg": shift_deg,
                "before": hits[:, :SHIFT_AT_MIN].mean(),
                **{f"minute_{number}": rate for number, rate in enumerate(after, 1)},
                "last_two": judged_rate(hits),
                "standard_error": _standard_error(hits[:, JUDGED].mean(axis=1)),
                "won_back": won_back(hits, undisturbed, frozen) if harmed else None,
            }


def hits_by_minute(settings: Sequence[str], seeds: Sequence[int], shift_deg: float) -> NDArray:
    """Return (seeds, minutes) hits, with a cap that slips at `SHIFT_AT_MIN`."""
    shift = [f"UpdateEEG.shift_at_s={60 * SHIFT_AT_MIN}", f"UpdateEEG.shift_deg={shift_deg}"]
    seconds = 60 * (SHIFT_AT_MIN + MINUTES_AFTER)
    hits = np.array([play([*settings, *shift, f"seed={seed}"], seconds)[0] for seed in seeds])
    return np.diff(hits[:, 59::60], prepend=0)


def judged_rate(hits: NDArray) -> float:
    return float(hits[:, JUDGED].mean())


def won_back(hits: NDArray, undisturbed: NDArray, frozen: NDArray) -> float:
    """Return the share that `hits` regains of what the slip costs a `frozen` filter."""
    floor = judged_rate(frozen)
    return (judged_rate(hits) - floor) / (judged_rate(undisturbed) - floor)


def _standard_error(values: NDArray) -> float:
    return float(values.std(ddof=1) / np.sqrt(len(values)))
