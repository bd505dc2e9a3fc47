"""What the response to flicker shows, in plain sentences."""

from modules.analysis.flicker_response import ABSENT, CLEAR, WEAK, FlickerResponse
from modules.analysis.physiology_text import FEW_TRIALS

STRENGTHEN = (
    "Check the electrodes at the back of the head, and move spare ones to Oz, POz, PO3 and PO4. "
    "Dim the room, sit the participant nearer to the screen, and ask them to look straight at "
    "the flicker."
)
"""What to do about a weak response."""

_NOT_MEASURED = (
    "The response to the flicker could not be measured: that needs four clean trials of a "
    "direction and four others, with an electrode at the back of the head."
)
_OPENINGS = {
    CLEAR: "The EEG follows the flicker clearly for {}.",
    WEAK: "The response is there but weak for {}.",
    ABSENT: "No response beyond chance was found for {}.",
}


def flicker_finding(flicker: FlickerResponse | None) -> str:
    """Say which frequencies get a clear response, a weak one, or none."""
    if flicker is None:
        return _NOT_MEASURED
    said = []
    for strength, opening in _OPENINGS.items():
        if found := [each for each in flicker.responses if each.strength == strength]:
            said.append(opening.format(", ".join(f"{r.direction} ({r.hz:g} Hz)" for r in found)))
    if any(each.strength == ABSENT and each.trials < FEW_TRIALS for each in flicker.responses):
        said.append("With so few trials, a weak response may not show.")
    if flicker.by_selection:
        said.append("The directions are those that the decoder selected, which favours a response.")
    if flicker.unmeasured:
        said.append(f"There are too few clean trials of {', '.join(flicker.unmeasured)}.")
    return " ".join(said)


def flicker_advice(flicker: FlickerResponse | None) -> str:
    """Say what to do about a response that is not clear. Empty if every measured one is."""
    if flicker is None or not (poor := flicker.directions(WEAK) + flicker.directions(ABSENT)):
        return ""
    if flicker.directions(CLEAR):
        return f"Try another frequency for {', '.join(poor)}, with flicker_hz."
    return STRENGTHEN


def flicker_method(flicker: FlickerResponse) -> str:
    """Say what was compared, and what was left out."""
    said = [f"Electrodes: {', '.join(flicker.channels)}."]
    if flicker.dropped_channels:
        said.append(f"Left out as railed, flat or noisy: {', '.join(flicker.dropped_channels)}.")
    said.append(
        "Each second from 0.5 s after a direction was asked for is compared with the seconds of "
        "all other trials. Separation is how often it has more power at the frequency and its "
        "double, where chance is 50%. p comes from a rank test on whole trials, and allows for "
        "the number of directions."
    )
    return " ".join(said)
