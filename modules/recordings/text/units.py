"""Bringing a file's numbers to microvolts."""

from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.recordings.text.layout import ColumnLayout
from modules.units import microvolts_in

_LEAST_EEG_UV = 0.5


def column_scales(path: Path, layout: ColumnLayout) -> NDArray[np.float64]:
    """Microvolts in one of each EEG column's units, or 1 where no unit is stated."""
    scales = [microvolts_in(unit or "uV") for unit in layout.units]
    if None in scales:
        index = scales.index(None)
        raise InputError(
            f"{path}: the unit of {layout.names[index]}, {layout.units[index]!r}, is not known. "
            "Give uV, mV, V or nV with unit (--set unit=uV)."
        )
    return np.array(scales, np.float64)


def check_unstated(
    path: Path, layout: ColumnLayout, samples: NDArray[np.float32], warnings: list[str]
) -> None:
    """Numbers with no unit are taken for microvolts only if EEG could be that size."""
    unstated = [i for i, unit in enumerate(layout.units) if unit is None]
    if not unstated:
        return
    spread = samples[:: len(samples) // 5000 + 1, unstated].std(axis=0, dtype=np.float64)
    if spread.any() and (typical := np.median(spread[spread > 0])) < _LEAST_EEG_UV:
        raise InputError(
            f"{path} states no unit, and its values vary by {typical:.2g}, too little for "
            "microvolts. Give uV, mV or V with unit (--set unit=V)."
        )
    warnings.append(
        "The file states no unit, so microvolts are assumed. "
        "If that is wrong, give unit (--set unit=mV)."
    )
