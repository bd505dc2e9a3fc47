"""The flags that describe a task, and the error handling, of the copilot's three commands."""

import json
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any, get_args

from rich.console import Console

from main.support.errors import InputError, SynaptickError
from main.support.locations import require_unused
from main.support.standard_streams import protect_standard_streams
from modules.copilot.policy import Policy, bundled_policy
from modules.copilot.scene import TargetLayout
from modules.task.targets import Axis
from SJtools.copilot.decoders import DECODERS, find_decoder
from SJtools.copilot.settings import EnvSettings, live_task, read_layout, ring_layout

notes = Console(stderr=True, markup=False, highlight=False, emoji=False, soft_wrap=True)

_ACTIONS = {"chargetargets": "chargeTargets", "vx vy alpha": "vxy", "vxy": "vxy", "guide": "guide"}


def number(kind: type, low: float, high: float) -> Callable[[str], Any]:
    """An argparse type for an int or a float from `low` to `high`."""

    def convert(text: str) -> Any:
        try:
            if low <= (value := float(text)) <= high and kind(value) == value:
                return kind(value)
        except ValueError:
            pass
        wanted = "a whole number" if kind is int else "a number"
        raise ArgumentTypeError(f"give {wanted} from {low:,} to {high:,}, not '{text}'")

    return convert


def layout_parser(name: str, description: str | None) -> ArgumentParser:
    """Make the parser of a command, with the seed and the flags that `task_from` reads."""
    parser = ArgumentParser(
        f"python -m SJtools.copilot.{name}", "%(prog)s [options]", description, allow_abbrev=False
    )
    parser.add_argument("-seed", type=number(int, 0, 2**32 - 1), default=0, help="(0)")
    radius = number(float, 0.001, 1)
    add = parser.add_argument_group("targets (by default, the reference environment)").add_argument
    add("-live_task", action="store_true", help="start from the shipped models' task")
    add("-targets", type=int, choices=(2, 4, 8), help="targets in the ring (8)")
    add("-axis", choices=get_args(Axis), help="of two targets (horizontal)")
    add("-target_distance", type=radius, metavar="X", help="the ring's radius (0.8; live 0.7)")
    add("-extra_targets_yaml", type=Path, metavar="FILE", help="targets: [[x, y], ...], no ring")
    return parser


def task_parser(name: str, description: str | None) -> ArgumentParser:
    """Make a `layout_parser` that also takes the rules, the user and the policy's form."""
    parser = layout_parser(name, description)
    share = number(float, 0, 1)
    add = parser.add_argument_group("rules of the task").add_argument
    add("-target_size", type=number(float, 0.001, 1), metavar="X", help="side or diameter (0.2)")
    add("-holdtime", type=number(float, 0, 60), metavar="S", help="seconds (2; live 0.5)")
    add(
        "-wrong_targets",
        action="store_true",
        default=None,
        help="a hold on another target fails the trial (on with -live_task)",
    )
    add("-no_wrong_targets", action="store_false", dest="wrong_targets", help="it does not")
    add("-center_out_back", action="store_true", default=True, help="out and back (the default)")
    add("-no_center_out_back", action="store_false", dest="center_out_back", help="outward only")
    add = parser.add_argument_group("synthetic user").add_argument
    add("-softmax_type", metavar="NAME", help=f"{', '.join(DECODERS)} (normal_target)")
    add("-CS", type=share, metavar="P", help="how often complex and two_peak are right (0.7)")
    add("-stillCS", type=share, metavar="P", help="the same, inside the target (0.7)")
    add("-two_classes", action="store_true", help="stand_in knows only the two targets' directions")
    add("-change_of_mind", action="store_true", help="head for another target first")
    add = parser.add_argument_group("form of the policy (a stored one has its own)").add_argument
    add(
        "-action", nargs="+", metavar="NAME", help="chargeTargets (the default), vx vy alpha, guide"
    )
    add("-sureness", type=number(float, 1e-6, 0.99), metavar="P", help="of bayes and guide (0.85)")
    add("-action_param", nargs=2, metavar=("temperature", "T"), help="of the softmax (1)")
    add("-obs", nargs="+", choices=["targetEnd"], help="also see when a trial has ended")
    add("-velReplaceSoftmax", action="store_true", help="see the velocity, not its four parts")
    parser.add_argument("-no_wandb", action="store_true", help="nothing is ever uploaded")
    return parser


def task_from(args: Namespace) -> tuple[EnvSettings, TargetLayout]:
    """The task to start from, and the targets to put in it."""
    base = live_task() if args.live_task else EnvSettings()
    if args.axis and args.targets != 2:
        raise InputError("-axis is that of two targets. Add -targets 2, or leave it out.")
    if not args.extra_targets_yaml:
        distance = args.target_distance or base.layout.outward[0][0]
        layout = ring_layout(
            args.targets or len(base.layout.outward), distance, args.axis or "horizontal"
        )
    elif args.targets or args.target_distance:
        raise InputError("-extra_targets_yaml replaces the ring. Leave out the ring's flags.")
    else:
        layout = read_layout(args.extra_targets_yaml)
    return base, layout


def settings_from(args: Namespace) -> EnvSettings:
    base, layout = task_from(args)
    given = {
        "layout": layout,
        "target_size": args.target_size,
        "hold_s": args.holdtime,
        "center_out_back": args.center_out_back,
        "wrong_targets": args.wrong_targets,
        "two_classes": args.two_classes,
        "sureness": args.sureness,
        "decoder": args.softmax_type,
        "correct_chance": args.CS,
        "still_chance": args.stillCS,
        "change_of_mind": float(args.change_of_mind),
        "target_end": False,
    } | _forms(args)
    settings = replace(base, **{name: value for name, value in given.items() if value is not None})
    find_decoder(settings.decoder)
    return settings


def _forms(args: Namespace) -> dict[str, Any]:
    """The settings of the policy's form that the user gave."""
    forms: dict[str, Any] = {}
    if args.action:
        if (words := " ".join(args.action)).lower() not in _ACTIONS:
            raise InputError(f"-action is guide, chargeTargets or vx vy alpha, not '{words}'.")
        forms["action"] = _ACTIONS[words.lower()]
    if args.action_param:
        name, value = args.action_param
        if name != "temperature":
            raise InputError(f"-action_param sets temperature, not '{name}'.")
        try:
            forms["temperature"] = number(float, 0.001, 1000)(value)
        except ArgumentTypeError as error:
            raise InputError(f"-action_param temperature: {error}.") from error
    if args.obs:
        forms["target_end"] = True
    if args.velReplaceSoftmax:
        forms["split_velocity"] = False
    return forms


def find_policy(name: str, settings: EnvSettings, args: Namespace) -> Policy:
    """The policy in a folder, or `bundled`, if it suits the task and the flags."""
    policy = bundled_policy(settings.layout) if name == "bundled" else Policy.load(Path(name))
    if not policy.spec.layout.matches(settings.layout):
        raise InputError(
            f"The policy in {name} is for other targets. Give the flags that it was trained with "
            "(-live_task, -targets, -axis, -target_distance, -extra_targets_yaml), or train one "
            "for these with: python -m SJtools.copilot.train -live_task -action guide"
        )
    for form, value in _forms(args).items():
        if (own := getattr(policy.spec, form)) != value:
            raise InputError(
                f"The policy has {form} {own}, not {value}. Leave out -action, -action_param, "
                "-obs and -velReplaceSoftmax: a policy brings its own."
            )
    if policy.spec.action != "guide" and policy.spec.dt_s != settings.dt_s:
        notes.print(
            f"Warning: the policy was trained on ticks of {policy.spec.dt_s:g} s, and this task "
            f"has {settings.dt_s:g} s. See -live_task."
        )
    return policy


def create_folder(folder: Path) -> Path:
    """Create the folder for -out, which must be new or empty."""
    try:
        require_unused(folder)
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot create the folder {folder}: {error.strerror}. Give another -out."
        ) from error
    return folder


def exit_status(work: Callable[[], None], as_json: bool = False) -> int:
    """Do `work`, and turn its failure into a sentence and a status."""
    protect_standard_streams()
    try:
        work()
    except KeyboardInterrupt:
        notes.print("Stopped.")
        answer, status = {"status": "stopped"}, 0
    except (SynaptickError, OSError) as error:
        notes.print(f"Error: {error}", style="red")
        answer, status = {"error": str(error)}, 2 if isinstance(error, InputError) else 1
    else:
        return 0
    if as_json:
        print(json.dumps(answer))
    return status
