"""Accuracy, rest and selections on people's recorded EEG: python -m scripts.benchmarks.control"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from main.run import RunOptions
from modules.analysis.headline import summarize
from modules.labels import REST
from Offline_EEGNet.evaluate.run import evaluate
from Offline_EEGNet.pipeline import load_config, train
from scripts.benchmarks.survey import scratch_session
from scripts.report.printing import plain_errors

CALIBRATION, LATER, IDLE = "calibration.yaml", "later.yaml", "idle.yaml"
STAND_INS = {
    "usual": [],
    "late": ["UpdateEEG.delay_s=0.6", "UpdateEEG.strategy=proportional"],
    "shuffled": ["shuffle_labels=true"],
}


def window_figures(decoder: Path, person: Path, *settings: str) -> list[float]:
    """Accuracy, and the speeds in movement, at rest between cues, and in the idle recording."""
    configs = [path for name in (LATER, IDLE) if (path := person / name).is_file()]
    later, *idle = evaluate(decoder, configs, settings).summary()["by_config"]
    moving = np.mean([speed for name, speed in later["speed"].items() if name != REST])
    resting = [part["speed"].get(REST, np.nan) for part in (later, *idle)]
    return [later["accuracy"], float(moving), *resting, np.nan][:4]


def selections(settings: Sequence[str], seeds: int, seconds: float) -> list[float]:
    """Right and wrong selections in all, and the mean of the net selections a minute."""
    rows = []
    for seed in range(seeds):
        chosen = [*settings, "wrong_targets=true", f"seed={seed}"]
        options = RunOptions(seconds, fast=True, inline=True)
        with scratch_session("sim/recorded_subject", chosen, options) as session:
            summary = summarize(session)
        rows.append([summary["hits"], summary["wrong"], summary["net_per_min"] / seeds])
    return np.sum(rows, axis=0).tolist()


def _print_row(name: str, values: Sequence[float], form: str, note: str = "") -> None:
    cells = (f"{value:8{form}}" for value in (*values, np.mean(values)))
    print(f"{name:<26}{''.join(cells)}  {note}".rstrip(), flush=True)


def _print_windows(decoders: dict[Path, Path]) -> None:
    for suffix, settings in (("", []), (", shuffled", ["shuffle_labels=true"])):
        # People have their trials in much the same order, so each gets a shuffle of their own.
        found = [
            window_figures(decoder, person, f"seed={seed}", *settings)
            for seed, (person, decoder) in enumerate(decoders.items())
        ]
        accuracy, moving, *resting = np.transpose(found)
        _print_row(f"accuracy{suffix}", accuracy, ".3f")
        _print_row(f"speed in movement{suffix}", moving, ".2f")
        for name, speeds in zip(("rest", "idle"), resting, strict=True):
            note = f"{speeds.mean() / moving.mean():.2f} of that in movement"
            if np.isfinite(speeds).any():
                _print_row(f"speed at {name}{suffix}", speeds, ".2f", note)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "people", type=Path, nargs="+", help=f"folders with {CALIBRATION}, {LATER} and maybe {IDLE}"
    )
    parser.add_argument(
        "--decoders", type=Path, required=True, help="where each one's decoder is, or is to be put"
    )
    parser.add_argument("--copilots", nargs="*", default=["none", "bayes", "bundled"])
    parser.add_argument("--stand_ins", nargs="+", default=STAND_INS, choices=STAND_INS)
    parser.add_argument("--loops_only", action="store_true", help="skip accuracy and rest")
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 101), metavar="1..100")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    decoders = {person: given.decoders / person.name for person in given.people}
    for person, decoder in decoders.items():
        if not decoder.exists():
            train(load_config(person / CALIBRATION), decoder)
    print(" " * 26 + "".join(f"{name:>8}" for name in (*(p.name for p in decoders), "mean")))
    if not given.loops_only:
        _print_windows(decoders)
    for stand_in in given.stand_ins:
        for copilot in given.copilots:
            chosen = [*STAND_INS[stand_in], f"copilot={copilot}", *given.set]
            each = ([f"decoder={d}", f"input={p / LATER}", *chosen] for p, d in decoders.items())
            right, wrong, net = np.transpose(
                [selections(s, given.seeds, given.seconds) for s in each]
            )
            made = (right + wrong).sum()
            note = f"{right.sum() / max(made, 1):.0%} right of {made:.0f}"
            _print_row(f"net, {stand_in}, {copilot}", net, ".1f", note)


if __name__ == "__main__":
    with plain_errors():
        main()
