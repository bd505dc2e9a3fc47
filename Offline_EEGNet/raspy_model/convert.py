"""A RASPy trained model as a decoder: `convert(folder).bundle`."""

from dataclasses import dataclass
from pathlib import Path

from main.errors import InputError
from modules.decoding.bundle import KALMAN_IN_DOUBT, DecoderBundle
from modules.decoding.kalman_state import DEFAULT_GAIN
from modules.decoding.methods import RASPY_METHOD
from modules.decoding.raspy_folder import CONFIG_FILE, is_raspy_model
from modules.decoding.session_rms import NoStatistics
from modules.filtering.iir import FilterSettings
from modules.labels import CLASSES
from Offline_EEGNet.raspy_model.folds import choose_fold
from Offline_EEGNet.raspy_model.kalman import agrees_with, gain_of, read_kalman
from Offline_EEGNet.raspy_model.network import read_network
from Offline_EEGNet.raspy_model.settings import read_settings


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
