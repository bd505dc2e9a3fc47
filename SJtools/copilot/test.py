"""Score a copilot on outward trials with a synthetic user."""

import json
import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict

from SJtools.copilot.command import exit_status, find_policy, number, settings_from, task_parser
from SJtools.copilot.evaluate import (
    CopilotScore,
    evaluate,
    evaluate_bayes,
    evaluate_policy,
    unaided,
)
from SJtools.copilot.settings import EnvSettings


def main(argv: Sequence[str] | None = None) -> int:
    parser = task_parser("test", __doc__)
    parser.usage = "%(prog)s POLICY [options]"
    parser.add_argument("policy", metavar="POLICY", help="a folder, bundled, bayes or none")
    parser.add_argument("-trials", type=number(int, 1, 10**6), default=1000, help="(1000)")
    parser.add_argument("-json", "--json", action="store_true", help="print one JSON object")
    args = parser.parse_args(argv)
    return exit_status(lambda: _test(args), args.json)


def _test(args: Namespace) -> None:
    settings = settings_from(args)
    if args.policy == "none":
        score = evaluate(unaided, settings, args.trials, args.seed)
    elif args.policy == "bayes":
        score = evaluate_bayes(settings, args.trials, args.seed)
    else:
        policy = find_policy(args.policy, settings, args)
        score = evaluate_policy(policy, settings, args.trials, args.seed)
    about = {"policy": args.policy, "softmax_type": settings.decoder, "seed": args.seed}
    print(json.dumps(asdict(score) | about) if args.json else _describe(score, settings))


def _describe(score: CopilotScore, settings: EnvSettings) -> str:
    ticks, dt_s = score.ticks_to_hit, settings.dt_s
    speed = "no hits" if ticks is None else f"{ticks:.1f} ({ticks * dt_s:.2f} s, hold included)"
    right = "none" if score.selection_accuracy is None else f"{score.selection_accuracy:.1%}"
    selections = (
        f"\nSelections      {right} right ({score.wrong:,} wrong)"
        f"\nNet a minute    {score.net_per_min:.2f}"
    )
    return (
        f"Success         {score.success:.1%} ({score.hits:,} of {score.trials:,} outward trials)\n"
        f"Ticks to a hit  {speed}\n"
        f"Hits a minute   {score.hits_per_min:.2f}"
    ) + (selections if settings.wrong_targets else "")


if __name__ == "__main__":
    sys.exit(main())
