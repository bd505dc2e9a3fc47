"""Turning a model that RASPy trained into a decoder."""

import csv
import math
import shlex
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from main.support.errors import InputError
from main.support.text import read_text
from modules.decoding.bundle import KALMAN_DOUBT, KALMAN_IN_DOUBT, DecoderBundle
from modules.decoding.kalman_state import (
    DEFAULT_GAIN,
    VELOCITIES,
    VELOCITY_LEFT_AFTER_1_S,
    KalmanArrays,
    load_kalman,
    transition,
)
from modules.decoding.methods import RASPY_METHOD
from modules.decoding.raspy import (
    CONFIG_FILE,
    RESULTS_FILE,
    NoStatistics,
    RaspyWeights,
    folds_in,
    is_raspy_model,
)
from modules.filtering.iir import FilterSettings
from modules.labels import CLASSES
from Offline_EEGNet.output import check_output, save_decoder
from scripts.raspy.conversion import Imported
from scripts.raspy.model_settings import RESTORE, read_settings
from scripts.raspy.model_weights import read_network

_FOLD, _SCORE = "Validation Fold", "Validation Acc"
_MAX_RESULTS_BYTES = 1 << 20


def import_trained_model(folder: Path, out: Path, fold: int | None = None) -> Imported:
    """Make the decoder `out` from RASPy's `folder`. Without `fold`, its best one is taken."""
    check_output(out)
    converted = convert(folder, fold)
    bundle = converted.bundle
    saved, in_doubt = save_decoder(bundle, out), bundle.training[KALMAN_IN_DOUBT]
    return Imported(
        kind="trained_model",
        path=saved,
        next_command=f"synaptick run exp/kf-4-directions --set {shlex.quote(f'decoder={out}')}",
        not_carried_over=converted.differences,
        to_do=[f"The Kalman filter of fold {converted.fold} {KALMAN_DOUBT}"] if in_doubt else [],
        details={
            "decoder": str(saved),
            "fold": converted.fold,
            "channels": list(bundle.channels),
            "gain": bundle.gain,
            KALMAN_IN_DOUBT: in_doubt,
        },
    )


@dataclass(frozen=True)
class Conversion:
    """The decoder, the fold that it was made of, and what it does not take from the model."""

    bundle: DecoderBundle
    fold: int
    differences: list[str]


def convert(path: Path, fold: int | None = None) -> Conversion:
    """Read a model's folder, or one fold's file in it.

    Only config.yaml, results.csv and that fold's two files are opened.
    """
    folder, fold = _folder_and_fold(path, fold)
    settings = read_settings(folder / CONFIG_FILE)
    fold, front, channels = choose_fold(folder, fold), settings.data_preprocessor, settings.channels
    weights = read_network(folder / str(fold), settings.model, len(channels))
    kalman = read_kalman(folder / f"{fold}_kf.npz", weights)
    gain, differences = gain_of(kalman), list(settings.doubts())
    if gain is None:
        differences.append(
            f"The Kalman filter's A is not of the usual form. Ours replaces it, with a gain of "
            f"{DEFAULT_GAIN} workspace units a second."
        )
    elif gain != DEFAULT_GAIN:
        differences.append(
            f"The gain is the stored filter's, {gain:g} workspace units a second. If your "
            f"experiments had another A_gain, such as {DEFAULT_GAIN}, give it as kf_clda.gain."
        )
    bundle = DecoderBundle(
        method=RASPY_METHOD,
        channels=channels,
        rate_hz=front.sampling_frequency,
        window_samples=settings.model.window_length,
        classes=CLASSES,
        filter=FilterSettings(),
        statistics=NoStatistics(len(channels), front.zero_center),
        weights=weights,
        kalman=kalman,
        training={
            "imported_from": folder.resolve().name,
            "fold": fold,
            "gain": gain or DEFAULT_GAIN,
            KALMAN_IN_DOUBT: not agrees_with(kalman, weights),
        },
    )
    return Conversion(bundle, fold, differences)


def _folder_and_fold(path: Path, fold: int | None) -> tuple[Path, int | None]:
    if not path.exists():
        raise InputError(f"{path} does not exist.")
    if (path / "decoder.json").exists():
        raise InputError(f"{path} is already a decoder. Use it with: --set decoder={path}")
    if path.is_dir():
        return path, fold
    if not is_raspy_model(path):
        raise InputError(
            f"{path} is not a fold of a RASPy trained model, which is a file named by its number, "
            f"beside {CONFIG_FILE}. Give the model's folder."
        )
    if fold not in (None, int(path.name)):
        raise InputError(f"{path} is fold {path.name}, but --fold is {fold}. Give only one.")
    return path.parent, int(path.name)


def choose_fold(folder: Path, named: int | None) -> int:
    """Choose the `named` fold, or else the first with the highest validation accuracy."""
    if not (present := folds_in(folder)):
        raise InputError(
            f"{folder} holds no fold: no file of weights, named 0, 1, 2 and so on. Its training "
            "did not finish, or the folder was not copied whole."
        )
    choice = f"Name one of its folds, {', '.join(map(str, present)):.200}, with --fold."
    if named is not None:
        if named not in present:
            raise InputError(f"{folder} has no fold {named}. {choice}")
        return named
    if not (scores := _scores(folder / RESULTS_FILE)):
        raise InputError(
            f"{folder / RESULTS_FILE} is missing or gives no '{_SCORE}' for any '{_FOLD}', so "
            f"the best fold is not known. {choice}"
        )
    if (best := max(scores, key=scores.__getitem__)) not in present:
        raise InputError(f"The best fold is {best}, but {folder / str(best)} is missing. {choice}")
    return best


def _scores(path: Path) -> dict[int, float]:
    """Read each fold's accuracy. Other rows, such as an average, are skipped."""
    if not path.is_file():
        return {}
    lines, scores = read_text(path, _MAX_RESULTS_BYTES).splitlines(), {}
    try:
        for row in csv.DictReader(lines, skipinitialspace=True):
            with suppress(KeyError, TypeError, ValueError):
                fold, score = float(row[_FOLD]), float(row[_SCORE])
                if fold.is_integer() and math.isfinite(score):
                    scores[int(fold)] = score
    except csv.Error:
        return {}
    return scores


def read_kalman(path: Path, weights: RaspyWeights) -> KalmanArrays:
    """Read a fold's Kalman filter, and refuse one whose size does not fit the network."""
    if not path.is_file():
        raise InputError(f"{path}, the fold's Kalman filter, is missing. {RESTORE}")
    arrays = load_kalman(path)
    if len(arrays["T"]) != weights.hidden_size:
        raise InputError(
            f"{path} is the Kalman filter of another network: it takes {len(arrays['T'])} hidden "
            f"values, and this one gives {weights.hidden_size}. {RESTORE}"
        )
    return arrays


def agrees_with(arrays: KalmanArrays, weights: RaspyWeights) -> bool:
    """Whether the filter's statistics show that it was fitted to this network.

    They hold the mean hidden state of each direction. Through the network's own last layer, each
    output should be highest in its own direction. An unrelated filter passes about one time in
    256, and the true filter of a network that learnt nothing seldom does.
    """
    counts = arrays["R"][VELOCITIES, -1]
    if not (counts > 0).all():
        return False
    outputs = weights.dense @ (arrays["S"][:, VELOCITIES] / counts)
    return bool((outputs.argmax(axis=1) == np.arange(len(outputs))).all())


def gain_of(arrays: KalmanArrays) -> float | None:
    """The cursor's full speed in workspace units a second, or None if A is not of the usual form.

    A holds the step of one of RASPy's ticks, whose length shows in how fast velocities decay.
    """
    A = arrays["A"]
    if not 0 < A[2, 2] < 1:
        return None
    dt = math.log(A[2, 2], VELOCITY_LEFT_AFTER_1_S)
    gain = float(f"{A[0, 2] / dt:.6g}")
    return gain if 0 < gain <= 100 and np.allclose(A, transition(dt, gain), rtol=1e-4) else None
