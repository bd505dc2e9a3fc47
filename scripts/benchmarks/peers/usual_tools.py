"""The commands' jobs, as a user of MNE, MNE-BIDS, pandas or pyRiemann would do them.

Each job takes its input and an empty folder. It imports only what it needs, because it is also
timed as a program: `python usual_tools.py JOB SOURCE OUT`.
"""

import sys
from pathlib import Path
from typing import Any


def read_with_mne(source: Path, out: Path) -> Any:
    import mne

    return mne.io.read_raw(source, preload=True, verbose="error")


def read_with_mne_bids(source: Path, out: Path) -> Any:
    import mne_bids

    raw = mne_bids.read_raw_bids(mne_bids.get_bids_path_from_fname(source), verbose="error")
    return raw.load_data(verbose="error")


def read_with_pandas(source: Path, out: Path) -> Any:
    import pandas as pd

    return pd.read_csv(source, dtype={"marker": str})


def write_edf(source: Path, out: Path) -> Path:
    file = out / "eeg.edf"
    read_with_mne(source, out).export(file, physical_range="channelwise", verbose="error")
    return file


def write_fif(source: Path, out: Path) -> Path:
    file = out / "eeg_raw.fif"
    read_with_mne(source, out).save(file, verbose="error")
    return file


def write_bids(source: Path, out: Path) -> Path:
    import mne_bids

    raw = read_with_mne(source, out)
    place = mne_bids.BIDSPath(subject="01", task="prompts", datatype="eeg", root=out)
    written = mne_bids.write_raw_bids(
        raw, place, format="BrainVision", allow_preload=True, verbose="error"
    )
    return Path(written.fpath)


def write_csv(source: Path, out: Path) -> Path:
    raw, file = read_with_mne(source, out), out / "eeg.csv"
    table = raw.to_data_frame(index="time", verbose="error").astype("float32")
    table.to_csv(file)
    raw.annotations.save(out / "annotations.csv", verbose="error")
    return file


def fit_csp(source: Path, out: Path) -> Any:
    """Fit CSP to the windows of a data set from `generate`, whose halves are the two classes."""
    from pyriemann.estimation import Covariances
    from pyriemann.spatialfilters import CSP

    windows, labels = labelled_windows(source)
    covariances = Covariances("scm", assume_centered=True).transform(windows.astype(float))
    return CSP(nfilter=4, metric="euclid").fit(covariances, labels)


def labelled_windows(source: Path) -> tuple[Any, Any]:
    """Read a data set from `generate` as (windows, channels, times), and label its halves."""
    import numpy as np

    windows = np.fromfile(source / "data.float32", "<f4").reshape(-1, 160, 64).transpose(0, 2, 1)
    return windows, np.arange(len(windows)) * 2 // len(windows)


if __name__ == "__main__":
    globals()[sys.argv[1]](*map(Path, sys.argv[2:]))
