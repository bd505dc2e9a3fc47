"""What the operator can do about a step that did not go well: as answers, and as flags."""

from typing import Literal, NamedTuple

from main.support.errors import InputError
from scripts.protocol.definition import Step
from scripts.protocol.outcome import Offer, VisitEnding
from scripts.protocol.progress import StepRecord

Remedy = Literal["again", "redo", "add", "accept", "go on", "skip", "offer", "stop"]

_GO_ON = "The same command goes on from this step."
_ONWARD: dict[str, Remedy] = {"go on": "go on", "stop": "stop"}
_NEW_TRIALS: dict[str, Remedy] = {"record more trials": "add", "record again": "redo"}
_NEW_TRIALS_TEXT = (
    "'Record more trials' adds to those already recorded, and training uses them all. "
    "'Record again' starts afresh, as is right after a fault in the cap."
)


class Setback(NamedTuple):
    """A question for the operator, and how the visit ends without an answer."""

    title: str
    text: str
    remedies: dict[str, Remedy]
    """By the words of each answer. The first is the usual one."""
    ending: VisitEnding
    """If the operator stops, or cannot be asked."""
    back_to: str = ""
    """The earlier step that "redo" and "add" go back to."""
    offer: Offer | None = None

    def offering(self, offer: Offer) -> "Setback":
        """Return a copy with one more answer: to go on with another protocol."""
        name, about = offer.protocol.name, offer.protocol.about
        remedies: dict[str, Remedy] = {k: r for k, r in self.remedies.items() if r != "stop"}
        remedies |= {f"switch to {name}": "offer", "stop": "stop"}
        advice = f"Or switch to the protocol '{name}', with the cap still on. {about}".strip()
        message = f"{self.ending.message}\n{advice} Its command is:\n  {offer.command}"
        return self._replace(
            text=f"{self.text} {advice}",
            remedies=remedies,
            ending=self.ending._replace(message=message),
            offer=offer,
        )


def stopped_at(step: Step) -> VisitEnding:
    return VisitEnding("stopped", f"Stopped at the step '{step.name}'. {_GO_ON}")


def halted(step: Step, record: StepRecord) -> Setback:
    """Describe a step whose result met one of its `stop_if` rules."""
    remedies: dict[str, Remedy] = {"run again": "again"}
    retry, text = f"Do it again with --redo {step.name}", f"The reason: {record.reason}."
    back_to = ""
    if step.kind == "check":
        remedies = {"check again": "again"}
        retry = "Put the cap right and give the same command again"
    elif step.trains:
        # The same recordings and options would give the same decoder.
        remedies, back_to = dict(_NEW_TRIALS), step.uses[0]
        retry, text = _new_trials_flags(back_to), f"{text} {_NEW_TRIALS_TEXT}"
    title = f"The protocol halted after the step '{step.name}'"
    message = f"{title}: {record.reason}. {retry}, or go on regardless with --accept {step.name}."
    remedies |= {"go on regardless": "accept", "stop": "stop"}
    return Setback(f"{title}.", text, remedies, VisitEnding("halted", message), back_to)


def worth_another_try(step: Step, record: StepRecord) -> Setback | None:
    """Offer a way to better a poor check or training that did not halt the protocol."""
    result = record.result or {}
    stopped = f"Stopped after the step '{step.name}'."
    if step.kind == "check" and result.get("verdict") != "good":
        text = "Do what the check advises and check again, or go on with the cap as it is."
        if result.get("for_flicker"):
            text += (
                " If you move electrodes, stop, and name their new places by adding "
                f"--set channels=A,B,... --redo {step.name} --accept_changes to the command."
            )
        return Setback(
            f"The signal is {result['verdict']}.",
            text,
            {"check again": "again", **_ONWARD},
            VisitEnding("stopped", f"{stopped} To check again, give --redo {step.name}."),
        )
    if step.trains and result.get("beats_chance") is False:
        return Setback(
            "The decoder is not shown to beat chance.",
            _NEW_TRIALS_TEXT,
            _NEW_TRIALS | _ONWARD,
            VisitEnding("stopped", f"{stopped} {_new_trials_flags(step.uses[0])}."),
            step.uses[0],
        )
    return None


def cut_short(step: Step, error: Exception | None, keep: str) -> Setback:
    """Describe a step that failed with `error`, or was stopped. `keep` is advice on its data."""
    remedies: dict[str, Remedy] = {"try again": "again"}
    advice = "Another try starts from the beginning, and overwrites nothing."
    flags, back_to = f"{_GO_ON} {keep}".strip(), ""
    if keep:
        remedies["keep the recording"] = "accept"
    if step.trains and isinstance(error, InputError):
        # Training refused the recordings, and would refuse the same ones again.
        remedies, advice, back_to = _NEW_TRIALS | remedies, _NEW_TRIALS_TEXT, step.uses[0]
        flags = (
            f"{_new_trials_flags(back_to)}, or change an option with "
            f"--set {step.name}.OPTION=VALUE --accept_changes."
        )
    remedies |= {"skip": "skip", "stop": "stop"}
    if error:
        title = f"The step '{step.name}' failed"
        ending = VisitEnding("failed", f"{title}: {error}\n{flags}")
    else:
        title = f"The step '{step.name}' was stopped"
        ending = VisitEnding("stopped", f"Stopped at the step '{step.name}'. {flags}")
    return Setback(f"{title}.", f"{error or ''} {advice}".strip(), remedies, ending, back_to)


def unconfirmed(step: Step) -> Setback:
    """Describe a step that would flicker, after the operator did not confirm that it may."""
    title = f"The step '{step.name}' would flicker, so it was not started."
    return Setback(
        title,
        "Nothing flickers until you confirm the question about seizures.",
        {"stop": "stop", "skip": "skip", "ask again": "again"},
        VisitEnding("stopped", f"{title} The same command asks again."),
    )


def needs_skipped(step: Step, skipped: Step) -> Setback:
    """Describe a step that cannot run without the result of one that was skipped."""
    lacking = "trials to learn from" if step.trains else "decoder"
    title = f"The step '{step.name}' has no {lacking}, because '{skipped.name}' was skipped."
    return Setback(
        title,
        f"Go back to do '{skipped.name}' now.",
        {"go back": "redo", "skip": "skip", "stop": "stop"},
        VisitEnding("failed", f"{title} Do that step with --redo {skipped.name}."),
        skipped.name,
    )


def _new_trials_flags(prompts: str) -> str:
    return f"Record more trials with --add_trials {prompts}, start afresh with --redo {prompts}"
