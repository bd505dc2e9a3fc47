"""Train a copilot to imitate a teacher that is told the goal, on synthetic decoders."""

import math
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from main.support.errors import import_extra
from modules.copilot.policy import Policy
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.command import add_layout_flags, create_folder, exit_status, number, task_from
from SJtools.copilot.settings import EnvSettings

TEMPERATURE = 0.01
"""Low enough that actions in [-1, 1] can express any belief."""
CHANGE_OF_MIND = 0.15
ROUNDS = 800
LARGE_TARGET = 0.4


@dataclass(frozen=True)
class Course:
    """What a policy is trained in."""

    lessons: list[tuple[EnvSettings, int]]
    """Tasks, and how many of each run at once."""
    sharpness: float
    """Charges are the belief to this power, rescaled. Boldness pays where holds are short."""


def reference_course(task: EnvSettings) -> Course:
    return Course([(task, 384)], sharpness=1.0)


def live_course(task: EnvSettings) -> Course:
    """Both target sizes, with the cursor reset and with it steered back."""
    reset = replace(task, decoder="stand_in", center_out_back=False)
    has_room = all(math.hypot(*target) > LARGE_TARGET / 2 for target in task.layout.outward)
    large = replace(reset, target_size=LARGE_TARGET) if has_room else reset
    lessons = [
        (reset, 224),
        (replace(reset, center_out_back=True), 64),
        (large, 48),
        (replace(large, center_out_back=True), 48),
    ]
    return Course(lessons, sharpness=2.5)


def imitate(course: Course, rounds: int, seed: int) -> Policy:
    """A policy whose charges follow its belief about the goal. Prints the loss as it goes."""
    torch = import_extra("torch", "train")
    from SJtools.copilot.imitation_learner import ImitationLearner

    torch.set_num_threads(1)
    tasks = [
        BatchTask(_for_training(settings), count, seed * len(course.lessons) + index)
        for index, (settings, count) in enumerate(course.lessons)
    ]
    learner = ImitationLearner(tasks, course.sharpness, rounds, seed)
    losses = []
    for done in range(1, rounds + 1):
        losses.append(learner.play_and_learn())
        if done % 50 == 0 or done == rounds:
            mean = sum(losses) / len(losses)
            print(f"round {done} of {rounds}: cross-entropy {mean:.3f}", flush=True)
            losses.clear()
    decoder = tasks[0].settings.decoder
    notes = {"method": "imitation", "decoder": decoder, "rounds": rounds, "seed": seed}
    return learner.network.export(tasks[0].settings.policy_spec(notes), course.sharpness)


def _for_training(settings: EnvSettings) -> EnvSettings:
    change_of_mind = CHANGE_OF_MIND if len(settings.layout.outward) > 1 else 0.0
    return replace(settings, temperature=TEMPERATURE, change_of_mind=change_of_mind)


def main(argv: Sequence[str] | None = None) -> int:
    parser = ArgumentParser(
        "python -m SJtools.copilot.imitation", description=__doc__, allow_abbrev=False
    )
    add = parser.add_argument
    add("-out", type=Path, required=True, metavar="FOLDER", help="to create, for the policy")
    add_layout_flags(add)
    add("-rounds", type=number(int, 2, 10**6), default=ROUNDS, help=f"({ROUNDS})")
    add("-seed", type=number(int, 0, 2**32 - 1), default=0, help="(0)")
    args = parser.parse_args(argv)
    return exit_status(lambda: _train(args))


def _train(args: Namespace) -> None:
    base, layout = task_from(args)
    course = (live_course if args.live_task else reference_course)(replace(base, layout=layout))
    # Before training, so that no minutes are spent on a policy that cannot be saved.
    folder = create_folder(args.out)
    imitate(course, args.rounds, args.seed).save(folder)
    print(f"Saved the policy in {folder}.")


if __name__ == "__main__":
    sys.exit(main())
