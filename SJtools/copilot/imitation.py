"""Train a copilot to imitate a teacher that is told the goal, on synthetic decoders."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from main.errors import InputError, SynaptickError, import_extra
from modules.copilot.policy import Policy
from SJtools.copilot.batch_task import BatchTask
from SJtools.copilot.settings import EnvSettings, live_task

TEMPERATURE = 0.01
"""Low enough that actions in [-1, 1] can express any belief."""
CHANGE_OF_MIND = 0.15
ROUNDS = 800


@dataclass(frozen=True)
class Course:
    """What a policy is trained in."""

    lessons: list[tuple[EnvSettings, int]]
    """Tasks, and how many of each run at once."""
    sharpness: float
    """Charges are the belief to this power, rescaled. Boldness pays where holds are short."""


def reference_course() -> Course:
    return Course([(EnvSettings(), 384)], sharpness=1.0)


def live_course() -> Course:
    """Both target sizes, with the cursor reset and with it steered back."""
    reset = replace(live_task(), decoder="stand_in", center_out_back=False)
    lessons = [
        (reset, 224),
        (replace(reset, center_out_back=True), 64),
        (replace(reset, target_size=0.4), 48),
        (replace(reset, target_size=0.4, center_out_back=True), 48),
    ]
    return Course(lessons, sharpness=2.5)


def imitate(course: Course, rounds: int, seed: int) -> Policy:
    """A policy whose charges follow its belief about the goal. Prints the loss as it goes."""
    torch = import_extra("torch", "train")
    from SJtools.copilot.imitation_learner import Learner

    torch.set_num_threads(1)
    tasks = [
        BatchTask(_for_training(settings), count, seed * len(course.lessons) + index)
        for index, (settings, count) in enumerate(course.lessons)
    ]
    learner = Learner(tasks, course.sharpness, rounds, seed)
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
    return replace(settings, temperature=TEMPERATURE, change_of_mind=CHANGE_OF_MIND)


def _claim(folder: Path) -> None:
    """Before training, so that no minutes are spent on a policy that cannot be saved."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if any(folder.iterdir()):
            raise InputError(f"{folder} is not empty. Give -out a new folder.")
    except OSError as error:
        raise InputError(f"Cannot make {folder}: {error.strerror}. Give another -out.") from error


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m SJtools.copilot.imitation", description=__doc__)
    parser.add_argument("-out", type=Path, required=True, help="a new folder for the policy")
    parser.add_argument("-live_task", action="store_true", help="the shipped 8-target task")
    parser.add_argument("-rounds", type=int, default=ROUNDS, help="default: %(default)s")
    parser.add_argument("-seed", type=int, default=0)
    given = parser.parse_args(arguments)
    if given.rounds < 2 or not 0 <= given.seed < 2**32:
        parser.error(f"Give -rounds of at least 2, and a -seed from 0 to {2**32 - 1}.")
    course = live_course() if given.live_task else reference_course()
    try:
        _claim(given.out)
        imitate(course, given.rounds, given.seed).save(given.out)
    except SynaptickError as refusal:
        parser.error(str(refusal))
    print(f"Saved the policy in {given.out}.")


if __name__ == "__main__":
    main()
