"""What the operator is told, and can choose, when a step halts, fails or is stopped."""

from typing import Literal, NamedTuple

from scripts.protocol.definition import Step
from scripts.protocol.outcome import Ending
from scripts.protocol.progress import StepRecord

Remedy = Literal["again", "record", "accept", "skip", "stop"]
GO_ON = "The same command, without any --redo, goes on from this step."


class Setback(NamedTuple):
    title: str
    text: str
    remedies: dict[str, Remedy]
    """By the words of each answer. The first is the usual one."""
    ending: Ending
    """If the operator stops, or cannot be asked."""


def stopped_at(step: Step) -> Ending:
    return Ending("stopped", f"Stopped at the step '{step.name}'. {GO_ON}")


def halted(step: Step, record: StepRecord) -> Setback:
    remedies: dict[str, Remedy] = {"run again": "again"}
    retry = f"Do it again with --redo {step.name}"
    if step.kind == "check":
        remedies = {"check again": "again"}
        retry = "Put the cap right and give the same command again"
    elif step.trains:
        # The same recordings and options would give the same decoder.
        remedies = {"record again": "record"}
        retry = f"Record anew with --redo {step.uses[0]}, train anew with --redo {step.name}"
    title = f"The protocol halted after the step '{step.name}'"
    message = f"{title}: {record.reason}. {retry}, or go on regardless with --accept {step.name}."
    remedies |= {"go on regardless": "accept", "stop": "stop"}
    return Setback(
        f"{title}.", f"The reason: {record.reason}.", remedies, Ending("halted", message)
    )


def cut_short(step: Step, error: Exception | None, keep: str) -> Setback:
    """Without an `error`, it was stopped. `keep` is `offer_to_accept`'s."""
    remedies: dict[str, Remedy] = {"try again": "again"}
    if keep:
        remedies["keep the recording"] = "accept"
    remedies |= {"skip": "skip", "stop": "stop"}
    title = f"The step '{step.name}' {'failed' if error else 'was stopped'}"
    status, message, _ = (
        Ending("failed", f"{title}: {error}\n{GO_ON}") if error else stopped_at(step)
    )
    text = f"{error or ''} Another try starts from the beginning, and overwrites nothing.".strip()
    return Setback(f"{title}.", text, remedies, Ending(status, f"{message} {keep}".strip()))
