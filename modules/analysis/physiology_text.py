"""What the physiology shows, in plain sentences."""

from modules.analysis.physiology import BANDS_HZ, RHYTHMS, SHUFFLES, Effect, Physiology
from modules.analysis.trial_spectra import FEWEST_FOR_AN_AVERAGE, MOST_TRIALS
from modules.labels import REST

FEW_TRIALS = 15
"""With fewer of a class, only a very large effect can be told from chance."""

CONFOUNDED = (
    "Classes came in blocks or in separate recordings, so an effect cannot be told from drift."
)

_LOOKS_LIKE = {
    "motor": "It looks like a motor rhythm: the band and the place are right.",
    "eyes": "It looks like blinks or eye movement, not a motor rhythm.",
    "muscle": "It looks like muscle tension, not a motor rhythm.",
    "visual": "It looks like the visual alpha rhythm, which follows gaze and attention.",
    "slow": "It is too slow for a motor rhythm: it may be eye movement, or a response to the cue.",
    "unclear": "Its place or its sign is not typical of a motor rhythm.",
    "unplaced": "The band suits a motor rhythm, but the electrode's name does not say where it is.",
}


def band_name(band: str) -> str:
    return "{} ({}-{} Hz)".format(band, *BANDS_HZ[band])


def finding(physiology: Physiology) -> str:
    """Where the strongest effect is, whether it is beyond chance, and what it looks like."""
    best = physiology.strongest()
    if best is None or not best.beyond_chance:
        if any(contrast.confounded for contrast in physiology.contrasts):
            return f"No difference between the classes is beyond chance. {CONFOUNDED}"
        largest = f" The nearest: {_described(physiology, best)}." if best else ""
        few = min(physiology.trials.values()) < FEW_TRIALS
        caution = " With so few trials, only a very large effect would show." if few else ""
        return f"No difference between the classes is beyond chance.{largest}{caution}"
    said = f"The strongest effect is beyond chance: {_described(physiology, best)}."
    said += f" {_LOOKS_LIKE[best.origin]}"
    if best.origin in RHYTHMS:
        return said
    rhythm = physiology.strongest(RHYTHMS)
    if rhythm is None or not rhythm.beyond_chance:
        return f"{said} Nothing that looks like a motor rhythm is beyond chance."
    return (
        f"{said} Also beyond chance: {_described(physiology, rhythm)}. {_LOOKS_LIKE[rhythm.origin]}"
    )


def method(physiology: Physiology) -> str:
    """What was compared, and what was left out."""
    trials = ", ".join(f"{n} {physiology.name(label)}" for label, n in physiology.trials.items())
    averaged = len(physiology.channels) >= FEWEST_FOR_AN_AVERAGE
    said = [f"Clean trials: {trials}."]
    if physiology.capped:
        said.append(f"At most {MOST_TRIALS} of a class are used, spread evenly over time.")
    if REST not in physiology.trials:
        said.append("There is too little rest to compare with, so classes are compared in pairs.")
    if physiology.across_recordings:
        said.append("The classes come from different recordings, so no effect is claimed.")
    if physiology.dropped_channels:
        said.append(f"Left out as railed, flat or noisy: {', '.join(physiology.dropped_channels)}.")
    said.append(
        f"Power is measured from 0.5 s after the cue, against "
        f"{'the average of the electrodes' if averaged else 'the recorded reference'}. r² is the "
        f"share of its variance over trials that the class explains. p comes from {SHUFFLES:,} "
        "shuffles of the trials' labels, and allows for every electrode, band and pair, and for "
        "drift where the classes came in blocks."
    )
    return " ".join(said)


def _described(physiology: Physiology, effect: Effect) -> str:
    return (
        f"{band_name(effect.band)} power at {effect.channel} is {abs(effect.change):.0%} "
        f"{'higher' if effect.change > 0 else 'lower'} for {physiology.name(effect.label)} "
        f"than for {physiology.name(effect.against)} (r² {effect.r2:.2f}, p {effect.p:.2g})"
    )
