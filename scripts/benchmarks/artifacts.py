"""Whether artifacts do lasting harm, simulated: python -m scripts.benchmarks.artifacts"""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.run import RunOptions, run_session
from main.support.errors import SynaptickError
from scripts.benchmarks.survey import print_row, scratch_session
from scripts.report.printing import plain_errors

AT_S = 60
"""When the artifact begins, in a calibration or in the closed loop."""
GRACE_S = 10
"""Hits count from this long after it has ended."""


@dataclass(frozen=True)
class Case:
    """One artifact. `channels` is a YAML list, or null for all."""

    title: str
    kind: str
    seconds: float
    size_uv: float
    channels: str = "null"
    in_calibration: bool = False
    adapt: bool = True

    @property
    def settings(self) -> list[str]:
        values = {"": self.kind, "_at_s": AT_S, "_s": self.seconds, "_uv": self.size_uv}
        values["_channels"] = self.channels
        return [f"UpdateEEG.artifact{name}={value}" for name, value in values.items()]


CASES = {
    "knock": Case("calibration: one sample of C3, 93,750 uV", "spikes", 0.01, 93_750, "[C3]", True),
    "spikes": Case("calibration: 3 s of 10 mV spikes", "spikes", 3, 10_000, in_calibration=True),
    "swing": Case("loop: 2 s of 500 uV at 5 Hz", "swing", 2, 500),
    "frozen": Case("loop: 3 s of 2 mV at 5 Hz, adapt=false", "swing", 3, 2000, adapt=False),
    "muscle": Case("loop: 3 s of 100 uV of muscle", "muscle", 3, 100),
}


def train(folder: Path, calibration: Sequence[str], options: Sequence[str]) -> tuple[Path, bool]:
    """A decoder from a new calibration in `folder`, and whether its training flagged anything."""
    run = RunOptions(fast=True, inline=True, headless=True, out=folder / "session")
    result = run_session("sim/open_loop", calibration, run)
    if result.status != "completed":
        raise SynaptickError(result.error or "The calibration was stopped.")
    config, decoder = folder / "calibration.yaml", folder / "decoder"
    config.write_text("recordings: [session]\n", encoding="utf-8")
    command = [str(Path(sys.executable).with_name("synaptick")), "train", str(config), "--json"]
    command += ["--out", str(decoder), *(f"--set={option}" for option in options)]
    trained = subprocess.run(command, capture_output=True, text=True, check=False)
    if trained.returncode:
        raise SynaptickError(f"Training failed: {trained.stderr.strip()}")
    warnings = json.loads(trained.stdout)["warnings"]
    return decoder, any("signal check" in warning for warning in warnings)


def play(settings: Sequence[str], seconds: float) -> tuple[NDArray, bool]:
    """The hits so far at the end of each second, and whether the signal check gave a warning."""
    options = RunOptions(seconds, fast=True, inline=True)
    with scratch_session("sim/simulated_subject", settings, options) as session:
        hits = np.array(session.column("task", "hits")).reshape(round(seconds), -1)[:, -1]
        log = (session.folder / "logfile.log").read_text(encoding="utf-8")
    return hits, any("WARNING" in line and "signal_check" in line for line in log.splitlines())


def rates(hits: NDArray, case: Case) -> NDArray:
    """Each seed's hits a minute, from (seeds, seconds) counts, over the time that is judged."""
    start = 0 if case.in_calibration else AT_S + int(np.ceil(case.seconds)) + GRACE_S
    before = hits[:, start - 1] if start else 0
    return 60 * (hits[:, -1] - before) / (hits.shape[1] - start)


def compare(cases: Sequence[Case], seeds: range, seconds: int, options: Sequence[str]) -> None:
    def play_all(decoder: Path, adapt: bool, artifact: Sequence[str]) -> tuple[NDArray, list[bool]]:
        shared = [f"decoder={decoder}", f"adapt={str(adapt).lower()}", *artifact]
        played = [play([*shared, f"seed={seed}"], seconds) for seed in seeds]
        return np.array([hits for hits, _ in played]), [warned for _, warned in played]

    print(f"Hits a minute of a simulated subject, not a person; mean of {len(seeds)} seeds.")
    headings = [f"{'artifact':>42}", "clean", "after", f"{'share':>11}", "warned", "when clean"]
    print_row(headings, headings)
    with tempfile.TemporaryDirectory(prefix="synaptick-bench-") as scratch:
        decoder, warned_in_training = train(Path(scratch, "clean"), [], options)
        clean = {adapt: play_all(decoder, adapt, []) for adapt in {case.adapt for case in cases}}
        for index, case in enumerate(cases):
            clean_hits, false_alarms = clean[case.adapt]
            if case.in_calibration:
                harmed, warned = train(Path(scratch, str(index)), case.settings, options)
                hits, _ = play_all(harmed, case.adapt, [])
                warnings, false_alarms = [warned], [warned_in_training]
            else:
                hits, warnings = play_all(decoder, case.adapt, case.settings)
            usual, after = rates(clean_hits, case), rates(hits, case)
            error = (after - usual).std(ddof=1) / np.sqrt(len(seeds)) / usual.mean()
            share = f"{after.mean() / usual.mean():.0%} +- {error:.0%}"
            counts = [f"{sum(given)}/{len(given)}" for given in (warnings, false_alarms)]
            means = [f"{rate.mean():.1f}" for rate in (usual, after)]
            print_row(headings, [case.title, *means, share, *counts])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--seeds", type=int, default=6, choices=range(2, 101), metavar="2..100")
    parser.add_argument("--minutes", type=int, default=5, choices=range(2, 61), metavar="2..60")
    parser.add_argument(
        "--set", action="append", default=[], metavar="NAME=VALUE", help="a training option"
    )
    given = parser.parse_args()
    chosen = [CASES[name] for name in given.cases]
    with plain_errors():
        # The calibration has seed 0.
        compare(chosen, range(1, 1 + given.seeds), 60 * given.minutes, given.set)
