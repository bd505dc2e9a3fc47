"""Scoring a copilot on outward trials. Equal charges would win every return trial for free."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from modules.copilot.policy import Policy
from modules.copilot.runner import PolicyRunner
from SJtools.copilot.batch_task import BatchTask, TickOutcome
from SJtools.copilot.settings import EnvSettings

Driver = Callable[[BatchTask], Callable[[], TickOutcome]]
"""Given the tasks, returns the function that plays one tick of them."""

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
    """Each task owes a fixed number of trials: taking the first to end would favour short ones."""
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
