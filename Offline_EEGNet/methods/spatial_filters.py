"""Fitting CSP and ICA: as a state file for `calibrate`, or in front of a decoder for `train`."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from modules.channels import eye_channels_in
from modules.filtering.affine import Affine
from modules.filtering.cortex_state import read_state
from modules.filtering.csp import CSP
from modules.filtering.ica import ICA
from modules.filtering.robust_csp import RobustCSP
from modules.filtering.spatial import SpatialState
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import Dataset
from Offline_EEGNet.data.spatial_inputs import CalibrationData, CalibrationOptions
from Offline_EEGNet.data.windows import RATE_HZ, WINDOW_SAMPLES
from Offline_EEGNet.methods.csp_lda import fit_filters

_ONLY_FOR = {
    "delta": ("robust_csp",),
    "seed": ("ica",),
    "eye_channels": ("ica",),
    **dict.fromkeys(("classes", "events", "skip_s"), ("csp", "robust_csp")),
}

_MAX_ICA_WINDOWS = 2000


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
    """Fit the `kernel` csp, robust_csp or ica, and collect its warnings."""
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
        SpatialState("csp", fitted.filters_, None, data.channels, (), data.band, data.fingerprints),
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


class SpatialStage:
    """The option `spatial`. CSP needs labels, so it is fitted for each fold; ICA once."""

    def __init__(self, dataset: Dataset, options: TrainingOptions) -> None:
        self.kernel = options.spatial
        """none, ica or csp."""
        self.warnings: list[str] = []
        self._dataset, self._filter_count = dataset, options.csp_filters
        self._needs_labels = options.spatial == "csp"
        if options.spatial not in ("none", "csp"):
            state = self._fit_ica() if options.spatial == "ica" else self._read(options.spatial)
            self.kernel = state.kernel
            if state.kernel == "ica" and not state.blinks:
                self.warnings.append("No ICA component is marked as a blink, so none is removed.")
            self._dataset = dataset.behind(_on_channels(state, dataset.channels))

    def dataset(self, learn_from: NDArray) -> Dataset:
        """Return the filtered dataset, using only the labels of the trials in `learn_from`."""
        if not self._needs_labels:
            return self._dataset
        windows = self._dataset.baseline
        filters = fit_filters(windows.where(learn_from[windows.trials]), self._filter_count)
        return self._dataset.behind(SpatialState("csp", filters).affine())

    def _read(self, path: str) -> SpatialState:
        state = read_state(path)
        if state.kernel == "csp" and not state.fingerprints:
            self.warnings.append(
                f"If {path} was calibrated on these recordings, it has seen the held-out trials "
                "and the accuracy is optimistic. spatial=csp fits the filters inside each fold."
            )
        return state

    def _fit_ica(self) -> SpatialState:
        channels, samples = self._dataset.channels, np.concatenate(self._dataset.aligned)
        whole = samples[: len(samples) // WINDOW_SAMPLES * WINDOW_SAMPLES]
        epochs = whole.reshape(-1, WINDOW_SAMPLES, len(channels)).swapaxes(1, 2)
        epochs = epochs[np.isfinite(epochs).all(axis=(1, 2))]
        epochs = epochs[:: -(-len(epochs) // _MAX_ICA_WINDOWS)]
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            ica = ICA().fit(epochs)
        self.warnings += [str(warning.message) for warning in caught]
        blinks = []
        if eye_channels_in(channels):
            blinks = ica.find_blinks(epochs, channels, RATE_HZ)
        else:
            self.warnings.append("To find blinks, add Fp1, Fpz, Fp2, AF7 or AF8 to 'channels'.")
        mean, unmixing = ica.mean_.astype(np.float32), ica.unmixing_.astype(np.float32)
        return SpatialState("ica", unmixing, mean, channels, tuple(blinks))


def _on_channels(state: SpatialState, channels: tuple[str, ...]) -> Affine:
    """The state's map, with a row for each of `channels`. Those it does not name are dropped."""
    columns = state.columns_in(channels, "The training data")
    affine = state.affine(state.blinks if state.kernel == "ica" else None)
    spread = np.eye(len(channels), dtype=np.float32)[:, columns]
    return Affine(
        spread @ affine.matrix, spread @ affine.center, affine.offset, spread @ affine.fill
    )
