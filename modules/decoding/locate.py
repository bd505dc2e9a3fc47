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


def latest_decoder() -> Path:
    """The complete decoder that was saved last under the working directory."""
    if not (found := _newest_first(TRAINED_MODELS.glob(f"*/{DESCRIPTION_FILE}"))):
        raise InputError(f"There is no decoder in {TRAINED_MODELS.resolve()}. {HOW_TO_TRAIN}")
    return found[0]


def own_or_starter_decoder(subject: str | None = None) -> Path:
    """The newest decoder of `subject`. Until they have one, the starter."""
    patterns = [f"{TRAINED_MODELS.name}/*", *(["subject_*/*"] if subject else [])]
    saved = (path for p in patterns for path in OUTPUT_ROOT.glob(f"{p}/{DESCRIPTION_FILE}"))
    for folder in _newest_first(saved):
        if (owner := _subject_of(folder)) == subject:
            return folder
        if subject is None:
            raise InputError(
                f"the newest decoder was trained on {owner}, and this session names no subject. "
                "Say who takes part with --set subject=ID, or give a folder."
            )
    logging.getLogger("synaptick.decoder").warning(
        "There is no decoder%s in %s, so the starter is used. It was fitted to other people, and "
        "may follow this one poorly: for better control, run exp/open_loop_text_cyton and train.",
        f" of {subject}" if subject else "",
        TRAINED_MODELS,
    )
    return starter_decoder()


def _newest_first(descriptions: Iterable[Path]) -> list[Path]:
    complete = [p for p in descriptions if all(p.with_name(name).is_file() for name in FILES)]
    complete.sort(key=lambda path: (path.stat().st_mtime_ns, path), reverse=True)
    return [path.parent.resolve() for path in complete]


def _subject_of(folder: Path) -> str | None:
    """A decoder that is damaged is nobody's, and says what is wrong when it is used."""
    try:
        return DecoderBundle.load(folder).training.get("subject") or None
    except InputError:
        return None


def decoder_param(default: Any = REQUIRED, help: str = "A trained decoder.") -> Any:
    """Declare a module's `decoder: Path` parameter."""
    return param(
        default,
        f"{help} Its folder, or a word: 'auto' is the subject's latest, or else 'starter'.",
        named_paths={
            "bundled": bundled_decoder,
            "latest": latest_decoder,
            "starter": starter_decoder,
            "auto": own_or_starter_decoder,
        },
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
