"""The copilots with recorded EEG in the loop: python -m scripts.benchmarks.copilot"""

import argparse
from collections.abc import Sequence

from main.run import RunOptions
from scripts.benchmarks.survey import print_row, scratch_session
from scripts.common.console import plain_errors

COPILOTS = ("none", "bayes", "bundled")
_HEADINGS = ("   copilot", " true labels", "gain", "    shuffled")


def hits_and_trials(settings: Sequence[str], seconds: float) -> tuple[int, int]:
    """The outward score of one session of the recorded subject."""
    options = RunOptions(seconds, fast=True, inline=True)
    with scratch_session("sim/recorded_subject", settings, options) as session:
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
    print_row(_HEADINGS, _HEADINGS)
    rates = []
    for copilot in copilots:
        chosen = [*settings, f"copilot={copilot}"]
        rate, success = _score(chosen, seeds, seconds)
        control, luck = _score([*chosen, "shuffle_labels=true"], seeds, seconds)
        rates.append(rate)
        gain = f"{rate / rates[0]:.2f}" if rates[0] else "-"
        honest, shuffled = f"{rate:.1f} ({success:4.0%})", f"{control:.1f} ({luck:4.0%})"
        print_row(_HEADINGS, (copilot, honest, gain, shuffled))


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
    with plain_errors():
        compare([*subject, *given.set], given.copilots, given.seeds, given.seconds)
