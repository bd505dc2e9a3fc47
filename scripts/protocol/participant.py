"""The participant's window between a visit's sessions, and what it says."""

from collections.abc import Iterable

from main.planning.node import find_types, make_nodes
from main.processes import launch
from modules.display.display_module import Display
from modules.display.scene import GET_READY, PLEASE_REST, Notice
from modules.display.standing import StandingScreen
from scripts.protocol.definition import Kind
from scripts.protocol.progress import StepRecord
from scripts.protocol.step_model import StepJob, model_with_any_decoder

WELCOME = Notice("Welcome", "Please make yourself comfortable.")
THANKS = Notice("Thank you", "That was the last part.")
_LEARNING = Notice(PLEASE_REST.title, "The computer is learning from your recording.")
DURING: dict[Kind, Notice] = {
    "check": Notice("Please sit still", "The electrodes are being checked."),
    "run": GET_READY,
    "train": _LEARNING,
    "retrain": _LEARNING,
}


def notice_during(record: StepRecord) -> Notice:
    """Choose what the participant reads as a step begins."""
    if record.label:
        return Notice(GET_READY.title, f"This is {record.label}.")
    return DURING[record.kind]


def standing_screen(jobs: Iterable[StepJob]) -> StandingScreen | None:
    """A window, not yet open, like that of the first session among `jobs` that has a display."""
    for job in jobs:
        if job.step.kind != "run" or job.options.headless:
            continue
        model = model_with_any_decoder(job)
        types = find_types(model)
        for node in make_nodes(model, types).values():
            if isinstance(node.module, Display):
                # The sessions' nodes will be forked from the same server.
                launch.start_fork_server(t.import_path for t in types.values() if t.import_path)
                return StandingScreen(node.module.window_settings)
    return None
