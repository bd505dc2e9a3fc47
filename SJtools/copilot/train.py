"""Train a copilot by reinforcement learning, on synthetic users."""

import shlex
import sys
from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from main.support.errors import InputError, import_extra
from main.support.locations import OUTPUT_ROOT, require_unused, timestamped
from modules.copilot.policy import Policy
from SJtools.copilot.checkpoint import SCHEDULES, Checkpoint, TrainingPlan
from SJtools.copilot.command import (
    create_folder,
    exit_status,
    find_policy,
    number,
    settings_from,
    task_parser,
)
from SJtools.copilot.rewards import DEFAULT_REWARD, GUIDE_REWARD, read_reward

DEFAULT_TIMESTEPS = 1_200_000
GUIDE_DEFAULTS = {
    "softmax_type": "stand_in",
    "wrong_targets": True,
    "timesteps": 1_000_000,
    "n_envs": 1024,
    "n_steps": 16,
    "batch_size": 2048,
    "epochs": 2,
    "gamma": 0.98,
    "gae_lambda": 0.6,
    "lr": 5e-3,
    "lr_scheduler": "linear",
    "noise": 0.5,
    "critic_steps": 80_000,
}
"""The defaults of the flags with `-action guide`."""
GUIDE_UNITS = 32
GUIDE_CHANGE_OF_MIND = 0.05
_FREE_ON_RESUMING = {"resume", "timesteps", "out", "renderTrain", "no_wandb"}


def _parser() -> ArgumentParser:
    parser = task_parser("train", __doc__)
    changed = ", ".join(f"-{flag} {value}" for flag, value in GUIDE_DEFAULTS.items())
    parser.epilog = f"With -action guide, the defaults are: {changed}."
    add = parser.add_argument_group("learning").add_argument
    add("-model", choices=("RecurrentPPO", "PPO"), help="with a memory (the default), or without")
    add("-timesteps", type=number(int, 1, 10**10), help=f"in all ({DEFAULT_TIMESTEPS:,})")
    add("-n_envs", type=number(int, 1, 4096), default=64, help="tasks at once (64)")
    add("-n_steps", type=number(int, 1, 2**16), help="steps of each between updates (up to 128)")
    add("-batch_size", type=number(int, 2, 2**20), default=512, help="(512)")
    add("-lr", type=number(float, 1e-9, 0.1), default=3e-4, help="learning rate (0.0003)")
    add("-lr_scheduler", choices=list(SCHEDULES), default="constant", help="(constant)")
    add("-epochs", type=number(int, 1, 100), default=4, help="passes over each rollout (4)")
    add("-gamma", type=number(float, 0, 1), default=0.99, help="discount, a step (0.99)")
    add("-gae_lambda", type=number(float, 0, 1), default=0.95, help="of the advantages (0.95)")
    add("-noise", type=number(float, 1e-6, 10), help="of exploration (1; with -init 0.22)")
    add("-critic_steps", type=number(int, 0, 10**10), default=0, help="before the actor learns (0)")
    add("-reward_type", default="default", metavar="FILE", help="YAML of term: weight, or default")
    add("-init", metavar="POLICY", help="start from this policy: a folder, or bundled")
    add("-resume", type=Path, metavar="FOLDER", help="carry on this run, in a new folder")
    add("-out", type=Path, metavar="FOLDER", help="to create (one under data/raspy/copilots)")
    add("-renderTrain", action="store_true", help="watch one of the tasks in a window")
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if " ".join(args.action or ()).lower() == "guide" and not args.resume:
        parser.set_defaults(**GUIDE_DEFAULTS)
        args = parser.parse_args(argv)
    return exit_status(lambda: _train(args))


def _train(args: Namespace) -> None:
    state, start_from = (_resumed(args), None) if args.resume else _fresh(args)
    if args.out:
        require_unused(args.out)
    for package in ("torch", "gymnasium", "sb3_contrib"):
        import_extra(package, "train")
    from SJtools.copilot.training import TaskWindow, Training

    watch = TaskWindow().show if args.renderTrain else None
    training = Training(state, start_from, watch)
    folder = (
        create_folder(args.out) if args.out else timestamped(OUTPUT_ROOT / "copilots", "copilot")
    )
    training.run(folder)
    print(f"Trained for {state.steps:,} steps. Policy, checkpoint and learning curve: {folder}")
    quoted = shlex.quote(folder.as_posix())
    print(f"Score it, with the same task flags: python -m SJtools.copilot.test {quoted}")


def _fresh(args: Namespace) -> tuple[Checkpoint, Policy | None]:
    settings, timesteps = settings_from(args), args.timesteps or DEFAULT_TIMESTEPS
    # A power of two, so that the usual batch sizes divide it; fewer than 128 for a short run.
    n_steps = args.n_steps or min(128, 1 << max(1, (timesteps - 1) // args.n_envs).bit_length())
    rollout = n_steps * args.n_envs
    guiding = settings.action == "guide"
    if guiding and len(settings.layout.outward) > 1 and not args.change_of_mind:
        settings = replace(settings, change_of_mind=GUIDE_CHANGE_OF_MIND)
    usual_reward = GUIDE_REWARD if guiding else DEFAULT_REWARD
    plan = TrainingPlan(
        settings,
        read_reward(usual_reward if args.reward_type == "default" else Path(args.reward_type)),
        timesteps=_round_up(timesteps, rollout),
        n_envs=args.n_envs,
        n_steps=n_steps,
        batch_size=min(args.batch_size, rollout),
        lr=args.lr,
        lr_scheduler=args.lr_scheduler,
        seed=args.seed,
        noise=args.noise,
        critic_steps=args.critic_steps,
        epochs=args.epochs,
        gamma=args.gamma,
        gae_lambda=args.gae_lambda,
    )
    if guiding:
        varied = args.target_size is None and args.center_out_back and not args.two_classes
        plan = replace(plan, lstm_size=GUIDE_UNITS, layer_sizes=(GUIDE_UNITS,), varied=varied)
    if args.model == "PPO":
        plan = replace(plan, lstm_size=0, layer_sizes=(64, 64))
    if not args.init:
        return Checkpoint(plan), None
    policy = find_policy(args.init, settings, args)
    if args.model not in (None, own := "RecurrentPPO" if policy.lstm else "PPO"):
        raise InputError(f"The policy {args.init} is one for {own}. Leave out -model.")
    shaped = replace(
        plan,
        settings=settings.with_forms_of(policy.spec),
        lstm_size=len(policy.lstm.bias) // 4 if policy.lstm else 0,
        layer_sizes=tuple(len(bias) for _, bias in policy.layers[:-1]),
    )
    return Checkpoint(shaped), policy


def _resumed(args: Namespace) -> Checkpoint:
    for name, default in vars(_parser().parse_args([])).items():
        if name not in _FREE_ON_RESUMING and getattr(args, name) != default:
            raise InputError(
                f"A resumed run keeps its own settings. Leave out -{name}, or use -init to train "
                "its policy under new ones."
            )
    state = Checkpoint.load(args.resume)
    timesteps = _round_up(args.timesteps or state.plan.timesteps, state.plan.rollout)
    if timesteps <= state.steps:
        raise InputError(
            f"The run in {args.resume} has already made {state.steps:,} steps. "
            "Give a larger total with -timesteps."
        )
    return replace(state, plan=replace(state.plan, timesteps=timesteps))


def _round_up(steps: int, rollout: int) -> int:
    return -(-steps // rollout) * rollout


if __name__ == "__main__":
    sys.exit(main())
