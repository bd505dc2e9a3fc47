"""Finding a decoder: by a word such as 'latest', and among its montages.

A decoder may keep whole decoders for other sets of electrodes in its folder `montages`.
"""

import logging
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from main.params import REQUIRED, param
from main.support.errors import InputError
from main.support.locations import DEMO_DATA, OUTPUT_ROOT
from modules.channels import channel_key
from modules.decoding.bundle import DESCRIPTION_FILE, FILES, HOW_TO_TRAIN, DecoderBundle
from modules.decoding.flicker_shipped import untrained_bundle
from modules.decoding.origin import DecoderOrigin
from modules.flicker import (
    checked_flicker,
    describe_flicker,
    require_back_channels,
)

TRAINED_MODELS = OUTPUT_ROOT / "trained_models"

MONTAGES = "montages"


def bundled_decoder() -> Path:
    return DEMO_DATA / "decoder"


def starter_decoder() -> Path:
    return DEMO_DATA / "starter"


def flicker_decoder() -> Path:
    return DEMO_DATA / "flicker"


SHIPPED_WORDS = {"bundled": bundled_decoder, "starter": starter_decoder, "flicker": flicker_decoder}
"""The words whose decoder comes with Synaptick."""


def latest_decoder(
    subject: str | None = None, is_person: bool = False, flicker_hz: object = None
) -> Path:
    """Find the newest decoder of `subject` under the working directory, or refuse."""
    if folder := _newest_own(subject, is_person, flicker_hz):
        return folder
    none = _there_is_none(subject, is_person, flicker_hz)
    raise InputError(f"{none}. Give a folder. {HOW_TO_TRAIN}")


def own_or_starter_decoder(
    subject: str | None = None, is_person: bool = False, flicker_hz: object = None
) -> Path:
    """Find the newest decoder of `subject`. Until they have one, it is a shipped one."""
    if folder := _newest_own(subject, is_person, flicker_hz):
        return folder
    if flicker_hz:
        return flicker_decoder()
    logging.getLogger("synaptick.decoder").warning(
        "%s, so the starter is used. It was fitted to other people, and may follow this one "
        "poorly: for better control, calibrate with the protocol first_day.",
        _there_is_none(subject, is_person, flicker_hz),
    )
    return starter_decoder()


OWN_WORDS = {"latest": latest_decoder, "auto": own_or_starter_decoder}
"""The words whose decoder depends on who takes part."""


def _newest_own(subject: str | None, is_person: bool, flicker_hz: object) -> Path | None:
    """Pass over controls, other subjects' decoders and, for a person, those of stand-ins.

    A flicker decoder counts only if its frequencies are asked for, and then no other does. So a
    word alone never makes a screen flicker.
    """
    wanted = checked_flicker(flicker_hz) if flicker_hz else {}
    patterns = [f"{TRAINED_MODELS.name}/*", *(["subject_*/*"] if subject else [])]
    saved = (path for p in patterns for path in OUTPUT_ROOT.glob(f"{p}/{DESCRIPTION_FILE}"))
    for folder in _newest_first(saved):
        training, frequencies = _facts_of(folder)
        options = training.get("options")
        is_control = isinstance(options, dict) and options.get("shuffle_labels")
        if is_control or (is_person and training.get("stand_in")):
            continue
        owner = training.get("subject") or None
        if frequencies != wanted:
            if frequencies and owner == subject:
                logging.getLogger("synaptick.decoder").warning(
                    "The flicker decoder %s is passed over. To use it, give its folder, or "
                    "--set 'flicker_hz=%s'.",
                    folder,
                    describe_flicker(frequencies),
                )
            continue
        if owner == subject:
            return folder
        if subject is None:
            raise InputError(
                f"the newest decoder was trained on {owner}, and this session names no subject. "
                "Say who takes part with --set subject=ID, or give a folder."
            )
    return None


def _there_is_none(subject: str | None, is_person: bool, flicker_hz: object) -> str:
    whose = f" of {subject}" if subject else ""
    if flicker_hz:
        whose += " for these frequencies"
    excluded = "shuffled labels or a stand-in" if is_person else "shuffled labels"
    return f"There is no decoder{whose} in {TRAINED_MODELS} (none trained on {excluded} counts)"


def _newest_first(descriptions: Iterable[Path]) -> list[Path]:
    complete = [p for p in descriptions if all(p.with_name(name).is_file() for name in FILES)]
    complete.sort(key=lambda path: (path.stat().st_mtime_ns, path), reverse=True)
    return [path.parent.resolve() for path in complete]


def _facts_of(folder: Path) -> tuple[dict[str, Any], dict[str, float]]:
    """Read a decoder's training and frequencies. A damaged one has none, and is refused in use."""
    try:
        bundle = DecoderBundle.load(folder)
    except InputError:
        return {}, {}
    return bundle.training, bundle.weights.flicker_hz


def decoder_param(default: Any = REQUIRED, help: str = "A trained decoder.") -> Any:
    """Declare a module's `decoder: Path` parameter."""
    return param(
        default,
        f"{help} Its folder, or a word: 'auto' is the subject's latest, or else 'starter'.",
        named_paths=SHIPPED_WORDS | OWN_WORDS,
    )


def montages_of(decoder: Path) -> list[Path]:
    """The decoder's own folder, and then those of its other montages."""
    found = Path(decoder).glob(f"{MONTAGES}/*/{DESCRIPTION_FILE}")
    return [Path(decoder), *sorted(path.parent for path in found)]


def montage_for(decoder: Path, channels: Sequence[str], owner: str = "The input") -> Path:
    """The first of the largest that `channels` hold whole. `owner` names their holder in errors.

    A decoder with only one is returned as it is.
    """
    if len(folders := montages_of(decoder)) == 1:
        return folders[0]
    needs = {folder: DecoderBundle.load(folder).channels for folder in folders}
    held = set(map(channel_key, channels))
    if fitting := [f for f in folders if held.issuperset(map(channel_key, needs[f]))]:
        return max(fitting, key=lambda folder: len(needs[folder]))
    raise InputError(
        f"{owner} has the channels {', '.join(channels)}, but the decoder {decoder} needs all of "
        f"one of these sets: {'; or '.join(', '.join(names) for names in needs.values())}. Name "
        "the electrodes as they are placed, or record a calibration and train on it."
    )


def open_decoder(
    decoder: Path,
    channels: Sequence[str],
    flicker_hz: Mapping[str, float] | str | None = None,
    owner: str = "The input",
) -> DecoderBundle:
    """Load a decoder as it reads EEG of these `channels`. `owner` names their holder in errors.

    It is refused if `flicker_hz` is given, and it cannot decode exactly those frequencies.
    """
    bundle = DecoderBundle.load(montage_for(decoder, channels, owner))
    wanted = None if flicker_hz is None else checked_flicker(flicker_hz)
    if bundle.takes_any_channels:
        back = require_back_channels(channels, owner)
        return untrained_bundle(back, wanted or bundle.weights.flicker_hz)
    if wanted and not bundle.weights.flicker_hz:
        raise InputError(
            f"flicker_hz is set, but the decoder {decoder} reads imagery. Leave flicker_hz out, "
            "or give --set decoder=auto for the subject's own flicker decoder, or --set "
            "decoder=flicker for the one that needs no calibration."
        )
    if wanted and wanted != bundle.weights.flicker_hz:
        raise InputError(
            f"flicker_hz is {describe_flicker(wanted)}, but the decoder {decoder} was trained on "
            f"{describe_flicker(bundle.weights.flicker_hz)}. Leave flicker_hz out, or use "
            "decoder=flicker, which takes any frequencies."
        )
    return bundle


def decoder_behind(decoder: Path, origin: DecoderOrigin | None) -> DecoderBundle:
    """Load the montage that wrote a signal of this `origin`; if none did, the decoder's own."""
    own, *others = map(DecoderBundle.load, montages_of(decoder))
    if origin is None:
        return own
    if own.takes_any_channels and origin.flicker_hz:
        return untrained_bundle(origin.channels, origin.flicker_hz)
    return next((each for each in others if each.weights.digest().hex() == origin.digest), own)
