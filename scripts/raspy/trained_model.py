"""A trained model's part of `synaptick import`."""

import shlex
from pathlib import Path

from modules.decoding.bundle import KALMAN_DOUBT, KALMAN_IN_DOUBT
from Offline_EEGNet.output import check_output, save_decoder
from Offline_EEGNet.raspy_model.convert import convert
from scripts.raspy.conversion import Imported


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
