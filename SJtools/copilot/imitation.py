"""Train a copilot to imitate a teacher that is told the goal, on synthetic decoders."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from main.support.errors import import_extra
from modules.copilot.policy import Policy
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.command import create_folder, exit_status, layout_parser, number, task_from
from SJtools.copilot.settings import EnvSettings, variations

TEMPERATURE = 0.01
"""Low enough that actions in [-1, 1] can express any belief."""
CHANGE_OF_MIND = 0.15
ROUNDS = 800
REFERENCE_TASKS = 384
LIVE_TASKS = (48, 48, 224, 64)
"""How many of each of the task's `variations` run at once. Small targets need the most practice."""
LIVE_SHARPNESS = 2.5
"""Charges are the belief to this power, rescaled. Bolder charges pay off when holds are short."""


def imitate(task: EnvSettings, live: bool, rounds: int, seed: int) -> Policy:
    """Train a policy whose charges follow its belief about the goal, and print the loss.

    With `live`, it trains with stand-in users in all the `variations` of `task`.
    """
    torch = import_extra("torch", "train")
    from SJtools.copilot.imitation_learner import ImitationLearner

    torch.set_num_threads(1)
    change_of_mind = CHANGE_OF_MIND if len(task.layout.outward) > 1 else 0.0
    task = replace(task, temperature=TEMPERATURE, change_of_mind=change_of_mind)
    if live:
        task = replace(task, decoder="stand_in")
        lessons, sharpness = list(zip(variations(task), LIVE_TASKS, strict=True)), LIVE_SHARPNESS
    else:
        lessons, sharpness = [(task, REFERENCE_TASKS)], 1.0
    tasks = [
        BatchTask(settings, count, seed * len(lessons) + index)
        for index, (settings, count) in enumerate(lessons)
    ]
    learner = ImitationLearner(tasks, sharpness, rounds, seed)
    losses = []
    for done in range(1, rounds + 1):
        losses.append(learner.play_and_learn())
        if done % 50 == 0 or done == rounds:
            mean = sum(losses) / len(losses)
            print(f"round {done} of {rounds}: cross-entropy {mean:.3f}", flush=True)
            losses.clear()
    notes = {"method": "imitation", "decoder": task.decoder, "rounds": rounds, "seed": seed}
    return learner.network.export(task.policy_spec(notes), sharpness)


def main(argv: Sequence[str] | None = None) -> int:
    parser = layout_parser("imitation", __doc__)
    parser.usage = "%(prog)s -out FOLDER [options]"
    add = parser.add_argument
    add("-out", type=Path, required=True, metavar="FOLDER", help="to create, for the policy")
    add("-rounds", type=number(int, 2, 10**6), default=ROUNDS, help=f"({ROUNDS})")
    args = parser.parse_args(argv)
    return exit_status(lambda: _train(args))


def _train(args: Namespace) -> None:
    base, layout = task_from(args)
    task = replace(base, layout=layout)
    # Before training, so that no minutes are spent on a policy that cannot be saved.
    folder = create_folder(args.out)
    imitate(task, args.live_task, args.rounds, args.seed).save(folder)
    print(f"Saved the policy in {folder}.")


if __name__ == "__main__":
    sys.exit(main())
