"""Another protocol that a step offers after a poor result, to go on with in the same visit."""

import shlex
from datetime import date
from pathlib import Path

from main.run import RunOptions
from main.support.errors import InputError
from main.support.settings import read_settings
from scripts.protocol.definition import Protocol, find_protocol, load_protocol
from scripts.protocol.outcome import Offer
from scripts.protocol.progress import SubjectProgress
from scripts.protocol.step_model import StepJob, StepModel


def make_offer(
    path: Path, visit: Protocol, progress: SubjectProgress, options: RunOptions
) -> Offer:
    """Load the protocol at `path`. The board's settings reach it through the subject's rig."""
    settings = _settings_to_pass_on(visit, load_protocol(path), progress.subject, options)
    protocol = load_protocol(path, [*settings, *["simulated=true"] * visit.simulated])
    last = next((run for run in reversed(progress.runs) if run.protocol == protocol.name), None)
    again = last is not None and (last.finished or last.day != date.today())
    words = ["synaptick", "protocol", _shortest_name(path), "--subject", progress.subject]
    if options.out:
        words += ["--out", str(options.out)]
    flags = {
        "--simulated": visit.simulated,
        "--again": again,
        "--fast": options.fast,
        "--inline": options.inline,
        "--headless": options.headless and not options.fast,
    }
    words += [flag for flag, is_set in flags.items() if is_set]
    for setting in settings:
        words += ["--set", setting]
    return Offer(protocol, again, shlex.join(words))


def _settings_to_pass_on(
    visit: Protocol, offered: Protocol, subject: str, options: RunOptions
) -> list[str]:
    """Choose the settings for all sessions, such as `fullscreen`, that `offered` leaves open."""
    sessions = [step for step in offered.steps if step.kind == "run"]
    models = [StepModel(StepJob(offered, step, subject, options)) for step in sessions]
    decided = {*offered.variables, *(name for step in sessions for name in step.settings)}
    names = {
        name
        for name in visit.session_settings.keys() - decided
        if any(model.takes(name) for model in models)
    }
    return [str(each) for each in read_settings(visit.typed) if each.name in {*names, "seed"}]


def _shortest_name(path: Path) -> str:
    try:
        is_found_by_name = find_protocol(path.stem).samefile(path)
    except InputError:
        is_found_by_name = False
    return path.stem if is_found_by_name else str(path)
