"""Finding a decoder: by a word such as 'latest', and among its montages.

A decoder may keep whole decoders for other sets of electrodes in its folder `montages`.
"""

import logging
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from main.params import REQUIRED, param
from main.support.errors import InputError
from main.support.locations import DEMO_DATA, OUTPUT_ROOT
from modules.channels import channel_key
from modules.decoding.bundle import DESCRIPTION_FILE, FILES, HOW_TO_TRAIN, DecoderBundle
from modules.decoding.origin import DecoderOrigin

TRAINED_MODELS = OUTPUT_ROOT / "trained_models"

MONTAGES = "montages"


def bundled_decoder() -> Path:
    return DEMO_DATA / "decoder"


def starter_decoder() -> Path:
    return DEMO_DATA / "starter"


def latest_decoder(subject: str | None = None, is_person: bool = False) -> Path:
    """Find the newest decoder of `subject` under the working directory, or refuse."""
    if folder := _newest_own(subject, is_person):
        return folder
    raise InputError(f"{_there_is_none(subject, is_person)}. Give a folder. {HOW_TO_TRAIN}")


def own_or_starter_decoder(subject: str | None = None, is_person: bool = False) -> Path:
    """Find the newest decoder of `subject`. Until they have one, it is the starter."""
    if folder := _newest_own(subject, is_person):
        return folder
    logging.getLogger("synaptick.decoder").warning(
        "%s, so the starter is used. It was fitted to other people, and may follow this one "
        "poorly: for better control, calibrate with the protocol first_day.",
        _there_is_none(subject, is_person),
    )
    return starter_decoder()


OWN_WORDS = {"latest": latest_decoder, "auto": own_or_starter_decoder}
"""The words whose decoder depends on who takes part."""


def _newest_own(subject: str | None, is_person: bool) -> Path | None:
    """Pass over controls, other subjects' decoders and, for a person, those of stand-ins."""
    patterns = [f"{TRAINED_MODELS.name}/*", *(["subject_*/*"] if subject else [])]
    saved = (path for p in patterns for path in OUTPUT_ROOT.glob(f"{p}/{DESCRIPTION_FILE}"))
    for folder in _newest_first(saved):
        training = _training_of(folder)
        options = training.get("options")
        is_control = isinstance(options, dict) and options.get("shuffle_labels")
        if is_control or (is_person and training.get("stand_in")):
            continue
        if (owner := training.get("subject") or None) == subject:
            return folder
        if subject is None:
            raise InputError(
                f"the newest decoder was trained on {owner}, and this session names no subject. "
                "Say who takes part with --set subject=ID, or give a folder."
            )
    return None


def _there_is_none(subject: str | None, is_person: bool) -> str:
    whose = f" of {subject}" if subject else ""
    excluded = "shuffled labels or a stand-in" if is_person else "shuffled labels"
    return f"There is no decoder{whose} in {TRAINED_MODELS} (none trained on {excluded} counts)"


def _newest_first(descriptions: Iterable[Path]) -> list[Path]:
    complete = [p for p in descriptions if all(p.with_name(name).is_file() for name in FILES)]
    complete.sort(key=lambda path: (path.stat().st_mtime_ns, path), reverse=True)
    return [path.parent.resolve() for path in complete]


def _training_of(folder: Path) -> dict[str, Any]:
    """Read the facts of a training. A damaged decoder has none, and is refused when it is used."""
    try:
        return DecoderBundle.load(folder).training
    except InputError:
        return {}


def decoder_param(default: Any = REQUIRED, help: str = "A trained decoder.") -> Any:
    """Declare a module's `decoder: Path` parameter."""
    return param(
        default,
        f"{help} Its folder, or a word: 'auto' is the subject's latest, or else 'starter'.",
        named_paths={"bundled": bundled_decoder, "starter": starter_decoder, **OWN_WORDS},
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


def montage_behind(decoder: Path, origin: DecoderOrigin | None) -> Path:
    """The one that wrote a signal of this `origin`; if none did, the decoder's own folder."""
    own, *others = montages_of(decoder)
    for folder in others:
        if origin and DecoderBundle.load(folder).weights.digest().hex() == origin.digest:
            return folder
    return own
