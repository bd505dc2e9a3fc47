"""The copilots with recorded EEG in the loop: python -m scripts.benchmarks.copilot"""

import argparse
import tempfile
from collections.abc import Sequence
from pathlib import Path

from main.errors import SynaptickError
from main.run import RunOptions, run_session
from main.session import open_session

COPILOTS = ("none", "bayes", "bundled")


def hits_and_trials(settings: Sequence[str], seconds: float) -> tuple[int, int]:
    """The outward score of one session of the recorded subject."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "session"
        options = RunOptions(seconds, fast=True, inline=True, headless=True, out=folder)
        if error := run_session("sim/recorded_subject", settings, options).error:
            raise SynaptickError(error)
        session = open_session(folder)
        hits, trials = (session.column("task", name)[-1].item() for name in ("hits", "trials"))
    return hits, trials


def _score(settings: Sequence[str], seeds: int, seconds: float) -> tuple[float, float]:
    """Hits a minute and success, over all `seeds` sessions."""
    scores = [hits_and_trials([*settings, f"seed={seed}"], seconds) for seed in range(seeds)]
    hits, trials = map(sum, zip(*scores, strict=True))
    return 60 * hits / (seeds * seconds), hits / max(trials, 1)


def compare(settings: Sequence[str], copilots: Sequence[str], seeds: int, seconds: float) -> None:
    """Print a row a copilot. Its gain is over the first row."""
    print(f"Hits a minute (success) of a stand-in, not a person; {seeds} x {seconds:g} s each.")
    print(f"{'copilot':<10} {'true labels':>12} {'gain':>6} {'shuffled':>12}")
    rates = []
    for copilot in copilots:
        chosen = [*settings, f"copilot={copilot}"]
        rate, success = _score(chosen, seeds, seconds)
        control, luck = _score([*chosen, "shuffle_labels=true"], seeds, seconds)
        rates.append(rate)
        gain = f"{rate / rates[0]:.2f}" if rates[0] else "-"
        row = f"{rate:5.1f} ({success:4.0%}) {gain:>6} {control:5.1f} ({luck:4.0%})"
        print(f"{copilot:<10} {row}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("decoder", help="the folder of a decoder")
    parser.add_argument("input", help="a list of that person's recordings, none of them trained on")
    parser.add_argument("--copilots", nargs="+", default=COPILOTS)
    parser.add_argument("--seeds", type=int, default=3, choices=range(1, 101), metavar="1..100")
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    given = parser.parse_args()
    subject = [f"decoder={given.decoder}", f"input={given.input}", "target_diameter=0.2"]
    try:
        compare([*subject, *given.set], given.copilots, given.seeds, given.seconds)
    except SynaptickError as refusal:
        parser.error(str(refusal))
