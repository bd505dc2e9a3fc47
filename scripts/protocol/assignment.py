"""Giving each block of a visit its condition, from the order that the study drew."""

from main.support.errors import InputError
from scripts.protocol.definition import Protocol
from scripts.protocol.progress import Run, SubjectProgress


def assign_conditions(protocol: Protocol, progress: SubjectProgress, run: Run) -> Protocol:
    """Note each block's condition and code in `run`, and return `protocol` with their settings.

    Until the run has an order, the file's order serves to check the steps, and nothing is noted.
    """
    if not run.order:
        blocks = {step.name: step.turn for step in protocol.steps if step.turn is not None}
        names = list(protocol.conditions)
        return protocol.with_conditions({name: names[turn] for name, turn in blocks.items()})
    allocation = progress.allocations.get(run.protocol)
    began = {*run.order, *(record.condition for record in run.steps.values() if record.condition)}
    if not (allocation and began == set(allocation.codes) == set(protocol.conditions)):
        raise InputError(
            f"This visit began with the conditions {', '.join(sorted(began))}, and the protocol "
            f"now has {', '.join(protocol.conditions) or 'none'}. Restore them to go on."
        )
    by_step = {}
    for step in protocol.steps:
        record = run.steps[step.name]
        if step.turn is None:
            if not record.attempts:
                record.condition = record.code = None
            continue
        # A block that was recorded keeps its condition, even if the steps were edited since.
        condition = record.condition if record.attempts else run.order[step.turn]
        if condition is None:
            raise InputError(f"{step.place}: '{step.name}' was run in no condition. Rename it.")
        record.condition = by_step[step.name] = condition
        if not record.is_over:
            record.code = allocation.codes[condition] if step.blinded else None
    return protocol.with_conditions(by_step)
