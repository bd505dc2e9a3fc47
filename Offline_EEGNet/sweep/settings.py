"""Naming each row's setting: the choice of options that a sweep compares across subjects."""

import json
from collections import defaultdict
from collections.abc import Sequence

from modules.decoding.methods import is_own
from modules.decoding.own.maker import code_digest, short_name
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.sweep.job import option_files

_NO_SETTINGS = {"recordings", "seed", "shuffle_labels", "stand_in", "subject"}
"""Rows that differ in these are averaged, or else belong to different subjects or comparisons."""
_OF_THE_SUBJECT = {"device", "flicker_hz", "folds", "mains_hz"}
"""Configurations may differ in these, and still be of one setting."""


def name_settings(rows: Sequence[tuple[dict[str, str], TrainingOptions]]) -> list[str]:
    """Name each row by its spanned values, and by any option in which the configurations differ."""
    methods = _method_names({options.method for _, options in rows})
    names = [
        {name: text for name, text in spanned.items() if text and name not in _NO_SETTINGS}
        for spanned, _ in rows
    ]
    values = [_values_of(options) | {"method": methods[options.method]} for _, options in rows]
    for name, own in zip(names, values, strict=True):
        if "method" in name:
            name["method"] = own["method"]
    # The method and the recipe come first, since other options' defaults follow from them.
    for option in dict.fromkeys(["method", "recipe", *TrainingOptions.model_fields]):
        if option in _NO_SETTINGS | _OF_THE_SUBJECT:
            continue
        seen = defaultdict(set)
        for name, own in zip(names, values, strict=True):
            seen[str(name)].add(own[option])
        for name, own in zip(names, values, strict=True):
            if len(seen[str(name)]) > 1:
                name[option] = own[option]
    return [
        " ".join(map("=".join, name.items())) or f"method={own['method']}"
        for name, own in zip(names, values, strict=True)
    ]


def _values_of(options: TrainingOptions) -> dict[str, str]:
    """Write each option as text. A filter or a decoder to start from is each subject's own."""
    values = options.model_dump() | dict.fromkeys(option_files(options), "FILE")
    return {
        name: value if value and isinstance(value, str) else json.dumps(value, sort_keys=True)
        for name, value in values.items()
    }


def _method_names(methods: set[str]) -> dict[str, str]:
    """Drop the folders of a lab's files, unless files of one name hold different code."""
    versions = defaultdict(set)
    for method in filter(is_own, methods):
        versions[short_name(method)].add(str(code_digest(method)))
    return {
        method: method if len(versions[short_name(method)]) > 1 else short_name(method)
        for method in methods
    }
