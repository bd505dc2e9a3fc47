"""`--set` for a command whose options are a pydantic model, beside the options of reading."""

from collections.abc import Iterable
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from main.support.errors import Place, Problems
from main.support.settings import option_entries
from modules.recordings.options import OPTION_NAMES, options_from_entries
from modules.recordings.recording import ReadOptions

Options = TypeVar("Options", bound=BaseModel)


def parse_settings(
    settings: Iterable[str] | None, model: type[Options], reads: bool = True
) -> tuple[Options, ReadOptions]:
    """Each setting is `name=value`. `reads` says whether the command opens recordings."""
    problems = Problems()
    names = [*model.model_fields, *(OPTION_NAMES if reads else ())]
    entries = option_entries(settings or (), names, problems)
    own: dict[str, Any] = {
        name: entries.pop(name).plain(as_text=True) for name in model.model_fields.keys() & entries
    }
    reading = options_from_entries(entries, problems)
    try:
        options = model(**own)
    except ValidationError as error:
        for name, fault in {str(fault["loc"][0]): fault for fault in error.errors()[::-1]}.items():
            rule = fault["msg"].removeprefix("Input ").split(", unable")[0]
            problems.add(Place(), f"'{name}' {rule}, not {own[name]}.")
    problems.raise_if_any()
    return options, reading
