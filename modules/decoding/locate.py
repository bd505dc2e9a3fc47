"""Finding a decoder by the names 'latest', 'bundled' and 'auto'."""

import logging
from pathlib import Path
from typing import Any

from main.errors import InputError
from main.locations import DEMO_DATA, OUTPUT_ROOT
from main.params import REQUIRED, param
from modules.decoding.bundle import DESCRIPTION_FILE, FILES, HOW_TO_TRAIN

TRAINED_MODELS = OUTPUT_ROOT / "trained_models"


def bundled_decoder() -> Path:
    return DEMO_DATA / "decoder"


def latest_decoder() -> Path:
    """The complete decoder that was saved last under the working directory."""
    complete = [
        path
        for path in TRAINED_MODELS.glob(f"*/{DESCRIPTION_FILE}")
        if all(path.with_name(name).is_file() for name in FILES)
    ]
    if not complete:
        raise InputError(f"There is no decoder in {TRAINED_MODELS.resolve()}. {HOW_TO_TRAIN}")
    return max(complete, key=lambda path: (path.stat().st_mtime_ns, path)).parent.resolve()


def latest_or_bundled_decoder() -> Path:
    """Lets a rig be tried out before anyone has been recorded."""
    try:
        return latest_decoder()
    except InputError:
        logging.getLogger("synaptick.decoder").warning(
            "There is no decoder in %s, so the bundled one is used. It was trained on a simulated "
            "subject and will not follow a person: run exp/open_loop_text_cyton and train first.",
            TRAINED_MODELS,
        )
        return bundled_decoder()


def decoder_param(default: Any = REQUIRED, help: str = "A trained decoder.") -> Any:
    """Declare a module's `decoder: Path` parameter."""
    return param(
        default,
        f"{help} Its folder, 'latest', 'bundled', or 'auto': the latest if any, else the bundled.",
        named_paths={
            "bundled": bundled_decoder,
            "latest": latest_decoder,
            "auto": latest_or_bundled_decoder,
        },
    )
