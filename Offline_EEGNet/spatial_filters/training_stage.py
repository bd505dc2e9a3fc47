"""The spatial filter that a decoder is trained behind: the option `spatial`."""

import warnings

import numpy as np
from numpy.typing import NDArray

from modules.channels import eye_channels_in
from modules.filtering.affine import Affine
from modules.filtering.cortex_state import read_state
from modules.filtering.ica import ICA
from modules.filtering.spatial import SpatialState
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import Dataset
from Offline_EEGNet.data.windows import RATE_HZ, WINDOW_SAMPLES
from Offline_EEGNet.methods.csp_lda import fit_filters

_MAX_ICA_WINDOWS = 2000


class SpatialStage:
    """Gives the dataset behind the filter. What needs no labels is fitted once, here."""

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
        """The features, having seen the labels only of trials where `learn_from` is true."""
        if not self._needs_labels:
            return self._dataset
        windows = self._dataset.baseline
        filters = fit_filters(windows.where(learn_from[windows.trials]), self._filter_count)
        return self._dataset.behind(SpatialState("csp", filters).affine())

    def _read(self, path: str) -> SpatialState:
        state = read_state(path)
        if state.kernel == "csp":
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
