"""Finding a decoder by the names 'latest', 'bundled', 'starter' and 'auto'."""

import logging
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from main.params import REQUIRED, param
from main.support.errors import InputError
from main.support.locations import DEMO_DATA, OUTPUT_ROOT
from modules.decoding.bundle import DESCRIPTION_FILE, FILES, HOW_TO_TRAIN, DecoderBundle

TRAINED_MODELS = OUTPUT_ROOT / "trained_models"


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
