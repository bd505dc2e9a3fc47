"""Fitting CSP, robust CSP or ICA to windows, as a state to apply online."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.channels import eye_channels_in
from modules.filtering.csp import CSP
from modules.filtering.ica import ICA
from modules.filtering.robust_csp import RobustCSP
from modules.filtering.spatial import SpatialState
from Offline_EEGNet.spatial_filters.calibration_data import CalibrationData, CalibrationOptions

_ONLY_FOR = {
    "delta": ("robust_csp",),
    "seed": ("ica",),
    "eye_channels": ("ica",),
    **dict.fromkeys(("classes", "events", "skip_s"), ("csp", "robust_csp")),
}


@dataclass(frozen=True, eq=False)
class Calibration:
    title: str
    state: SpatialState
    filters: NDArray
    """(channels, components), as `patterns` is."""
    patterns: NDArray
    captions: tuple[str, ...]
    """A few words on each component."""
    delta: float | None = None
    warnings: tuple[str, ...] = ()


def refuse_idle_options(kernel: str, options: CalibrationOptions) -> None:
    for name in sorted(options.model_fields_set & _ONLY_FOR.keys()):
        if kernel not in _ONLY_FOR[name]:
            raise InputError(f"The option {name} does nothing for {kernel}. Leave it out.")


def fit_filter(kernel: str, data: CalibrationData, options: CalibrationOptions) -> Calibration:
    """`kernel` is csp, robust_csp or ica."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        fitted = _fit_ica(data, options) if kernel == "ica" else _fit_csp(kernel, data, options)
    said = (*data.warnings, *(str(warning.message) for warning in caught), *fitted.warnings)
    return replace(fitted, warnings=tuple(dict.fromkeys(said)))


def _fit_csp(kernel: str, data: CalibrationData, options: CalibrationOptions) -> Calibration:
    classes, robust = list(data.classes), kernel == "robust_csp"
    if not classes:
        raise InputError("CSP needs a label for each window. Give --labels, as in 100x0,100x1.")
    if len(classes) == 1:
        raise InputError(
            f"CSP needs two classes, but every window is of one class, {classes[0]}. "
            "Check the labels."
        )
    if robust and len(classes) > 2:
        raise InputError(
            f"Robust CSP takes two classes, but there are {len(classes)}. "
            f"Choose two, as in --set classes={','.join(classes[:2])}."
        )
    # Numbered labels keep their order as numbers, so that 10 comes after 2.
    labels = np.asarray(data.labels)
    targets = labels.astype(int) if classes[0].isdigit() else labels
    count = options.components or CSP().n_components
    fitted = (RobustCSP(count, delta=options.delta) if robust else CSP(count)).fit(
        data.windows, targets, groups=data.trials
    )
    return Calibration(
        "Robust CSP" if robust else "CSP",
        SpatialState("csp", fitted.filters_, None, data.channels, (), data.band),
        fitted.filters_,
        fitted.patterns_,
        tuple(f"eigenvalue {value:.2f}" for value in fitted.eigenvalues_),
        float(fitted.delta_) if robust else None,
    )


def _fit_ica(data: CalibrationData, options: CalibrationOptions) -> Calibration:
    eyes = options.eye_channels or eye_channels_in(data.channels or ())
    if eyes and data.channels is None:
        raise InputError("eye_channels needs the channels' names. Add --set channel_names=...")
    ica = ICA(options.components, random_state=options.seed).fit(data.windows)
    blinks, notes = [], []
    if eyes and data.channels:
        blinks = ica.find_blinks(data.windows, data.channels, data.rate_hz, eyes)
    else:
        needed = "eye_channels" if data.channels else "channel_names"
        notes.append(
            "Blinks were not looked for: no channel is known to be near the eyes. "
            f"Set {needed}, or choose components from the picture."
        )
    power = (ica.mixing_**2).sum(axis=0)
    return Calibration(
        "ICA",
        SpatialState("ica", ica.unmixing_, ica.mean_, data.channels, tuple(blinks), data.band),
        ica.unmixing_.T,
        ica.mixing_,
        tuple(f"{share:.1%} of power" for share in power / power.sum()),
        warnings=tuple(notes),
    )
