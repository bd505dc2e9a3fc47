"""Score a copilot on outward trials with a synthetic user."""

import json
import sys
from argparse import Namespace
from collections.abc import Callable, Sequence
from dataclasses import asdict, dataclass, replace

import numpy as np

from modules.copilot.policy import Policy, PolicyRunner
from SJtools.copilot.batch_task import BatchTask, TickOutcome
from SJtools.copilot.command import exit_status, find_policy, number, settings_from, task_parser
from SJtools.copilot.settings import EnvSettings

Driver = Callable[[BatchTask], Callable[[], TickOutcome]]
"""A function that takes the tasks, and returns a function that plays one tick of them."""

TRIALS_EACH = 10
MAX_TASKS = 256


@dataclass(frozen=True)
class CopilotScore:
    trials: int
    hits: int
    success: float
    ticks_to_hit: float | None
    """The mean over hits, hold included; None if there were none."""
    hits_per_min: float
    """Over the time of all outward trials, failed ones included."""
    wrong: int
    selection_accuracy: float | None
    """The share of selections that were right; None if there were none."""
    net_per_min: float
    """Right less wrong selections, over the same time."""


def unaided(task: BatchTask) -> Callable[[], TickOutcome]:
    return lambda: task.move(task.decoder_step)


def evaluate_bayes(settings: EnvSettings, trials: int, seed: int) -> CopilotScore:
    """Score `bayes`, which is the guide with an action of all zeros."""

    def driver(task: BatchTask) -> Callable[[], TickOutcome]:
        unadjusted = np.zeros((task.n, task.settings.action_size))
        return lambda: task.step(unadjusted)

    return evaluate(driver, replace(settings, action="guide"), trials, seed)


def evaluate_policy(policy: Policy, settings: EnvSettings, trials: int, seed: int) -> CopilotScore:
    """Score `policy`, run by the live loop's own code, in the task of `settings`."""

    def driver(task: BatchTask) -> Callable[[], TickOutcome]:
        runners = [PolicyRunner(policy) for _ in range(task.n)]
        actions, waits = np.zeros((task.n, policy.spec.action_size)), np.zeros(task.n, np.int64)

        def tick() -> TickOutcome:
            due, seen = np.flatnonzero((waits == 0) | task.trial_ended), task.observe()
            for user in due.tolist():
                actions[user] = runners[user].act(seen[user])
            waits[due] = task.settings.decision_ticks
            waits[:] -= 1
            return task.step(actions)

        return tick

    return evaluate(driver, settings.with_forms_of(policy.spec), trials, seed)


def evaluate(driver: Driver, settings: EnvSettings, trials: int, seed: int) -> CopilotScore:
    """Score `trials` outward trials. Equal charges would win every return trial for free.

    Each task plays a fixed number of them: taking the first to end would favour short ones.
    """
    n = min(MAX_TASKS, -(-trials // TRIALS_EACH))
    owed = trials // n + (np.arange(n) < trials % n)
    tick = driver(BatchTask(settings, n, seed))
    hits = wrong = hit_ticks = all_ticks = 0
    while owed.any():
        outcome = tick()
        counted = outcome.ended & outcome.outward & (owed > 0)
        if counted.any():
            owed -= counted
            hits += int(outcome.hit[counted].sum())
            wrong += int(outcome.wrong[counted].sum())
            hit_ticks += int(outcome.ticks[counted & outcome.hit].sum())
            all_ticks += int(outcome.ticks[counted].sum())
    minutes = all_ticks * settings.dt_s / 60
    return CopilotScore(
        trials=trials,
        hits=hits,
        success=hits / trials,
        ticks_to_hit=hit_ticks / hits if hits else None,
        hits_per_min=hits / minutes,
        wrong=wrong,
        selection_accuracy=hits / (hits + wrong) if hits + wrong else None,
        net_per_min=(hits - wrong) / minutes,
    )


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
