"""Whether mu and beta respond to each imagined movement, and how small a fall would have shown."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from modules.analysis.physiology import RHYTHMS, Contrast, Effect, Physiology, origin_of
from modules.analysis.physiology_text import CONFOUNDED
from modules.labels import REST

USEFUL_FALL = 0.5
"""The fall in mu power that a recording must be able to show before it can say "no response"."""

_POWER_Z = statistics.NormalDist().inv_cdf(0.8)
"""A fall counts as one that would show if four recordings in five would find it."""
_MOST_PROMPTS = 1000


@dataclass(frozen=True)
class Response:
    """How the motor rhythms respond to the movements, against rest."""

    responds: bool | None
    """None if the recording cannot tell."""
    text: str
    prompts_needed: int | None = None
    """Of each class, if more of them would tell."""


def motor_response(physiology: Physiology | None) -> Response:
    """Say for which movements mu and beta fall and by how much, or what it would take to tell."""
    unknown = "It is not known whether mu and beta respond"
    if physiology is None:
        return Response(None, f"{unknown}: too few prompts have clean EEG.")
    contrasts = [contrast for contrast in physiology.contrasts if contrast.against == REST]
    if not contrasts:
        return Response(None, f"{unknown}: there is too little rest to compare with.")
    falls = {physiology.name(contrast.label): _falls(contrast) for contrast in contrasts}
    if any(falls.values()):
        return Response(True, _responding_text(falls))
    if any(contrast.confounded for contrast in contrasts):
        return Response(None, f"{unknown}. {CONFOUNDED}")
    spreads = [e.spread_db for c in contrasts for e in _motor_effects(c) if e.band == "mu"]
    if not spreads:
        return Response(None, f"{unknown}: no sound electrode lies over the motor cortex.")
    test = statistics.median(spreads), physiology.least_evidence
    trials = min((contrast.trials for contrast in contrasts), key=min)
    least = smallest_fall(trials, *test)
    if least <= USEFUL_FALL:
        return Response(
            False,
            f"Neither mu nor beta falls beyond chance for any movement. With {min(trials)} "
            f"prompts of each, a fall in mu of {least:.0%} would probably have shown.",
        )
    counts = range(min(trials), _MOST_PROMPTS)
    needed = next((n for n in counts if smallest_fall((n, n), *test) <= USEFUL_FALL), _MOST_PROMPTS)
    return Response(
        None,
        f"{unknown}: {min(trials)} prompts of each movement show no fall beyond chance, and it "
        f"would take about {needed} to find a fall of {USEFUL_FALL:.0%}.",
        needed,
    )


def smallest_fall(trials: tuple[int, int], spread_db: float, least_evidence: float) -> float:
    """Return the smallest fall in power, from 0 to 1, that four recordings in five would find.

    `trials` counts the two classes, whose power varies by `spread_db` from trial to trial.
    """
    freedom = sum(trials) - 2
    critical_t = math.sqrt(freedom * math.expm1(least_evidence / freedom))
    # The normal approximation to the noncentral t, whose spread grows with the critical value.
    margin = _POWER_Z * math.sqrt(1 + critical_t**2 / (2 * freedom))
    fall_db = (critical_t + margin) * spread_db * math.sqrt(1 / trials[0] + 1 / trials[1])
    return 1 - 10 ** (-fall_db / 10)


def _motor_effects(contrast: Contrast) -> list[Effect]:
    """List the effects in mu and beta where a motor rhythm can be, whatever their sign."""
    return [e for e in contrast.effects if origin_of(e.channel, e.band, False) in RHYTHMS]


def _falls(contrast: Contrast) -> list[Effect]:
    """Return the surest fall in mu and in beta, of those that are beyond chance."""
    sure = [e for e in contrast.effects if e.origin in RHYTHMS and e.beyond_chance]
    best = (next((e for e in sure if e.band == band), None) for band in ("mu", "beta"))
    return [effect for effect in best if effect]


def _responding_text(falls: dict[str, list[Effect]]) -> str:
    bands = {effect.band for effects in falls.values() for effect in effects}
    opening = "Mu and beta respond" if len(bands) > 1 else f"Only {min(bands)} responds"
    found = [
        f"{name} ({', '.join(f'{e.band} by {-e.change:.0%} at {e.channel}' for e in effects)})"
        for name, effects in falls.items()
        if effects
    ]
    text = f"{opening}: power falls from rest for {_listed(found, 'and')}"
    if others := [name for name, effects in falls.items() if not effects]:
        text += f", but not beyond chance for {_listed(others, 'or')}"
    return f"{text}."


def _listed(items: Sequence[str], conjunction: str) -> str:
    return f" {conjunction} ".join(filter(None, [", ".join(items[:-1]), items[-1]]))
