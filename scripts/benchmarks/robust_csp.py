"""Robust against plain CSP on left and right: python -m scripts.benchmarks.robust_csp CONFIG..."""

import argparse
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, StratifiedKFold

from main.support.errors import InputError
from modules.filtering.csp import CSP
from modules.filtering.robust_csp import RobustCSP
from modules.labels import CLASSES
from modules.recordings.labeled import load_labeled
from Offline_EEGNet.config import load_config
from Offline_EEGNet.data.dataset import build_dataset
from scripts.report.printing import plain_errors

ARTIFACT_SHARE = 0.1
ARTIFACT_GAIN = 10


def with_artifacts(windows: NDArray, trials: NDArray, rng: np.random.Generator) -> NDArray:
    """A copy in which some trials carry loud noise, each along its own random direction."""
    spoiled, numbers = windows.copy(), np.unique(trials)
    for trial in rng.choice(numbers, round(ARTIFACT_SHARE * len(numbers)), replace=False):
        count, channels, times = windows[trials == trial].shape
        noise = rng.normal(size=(channels, 1)) * rng.normal(size=(count, 1, times))
        spoiled[trials == trial] += ARTIFACT_GAIN * windows.std() * noise
    return spoiled


def compare(path: Path) -> None:
    config = load_config(path)
    dataset = build_dataset(load_labeled(config.recording_list), config.options)
    if not {"left", "right"} <= set(dataset.classes):
        raise InputError(f"{path} needs trials of both left and right.")
    hands = [CLASSES.index("left"), CLASSES.index("right")]
    windows = dataset.baseline.where(np.isin(dataset.baseline.labels, hands))
    X, y, trials = windows.take(slice(None)), windows.labels, windows.trials
    numbers = np.unique(trials)
    folds = [dataset.trial_folds[number] for number in numbers]
    splitter = StratifiedKFold(3) if None in folds else PredefinedSplit(folds)
    rng = np.random.default_rng(0)
    for condition in ("clean", "artifacts"):
        hits, deltas = np.zeros(3), []
        for _, held_out in splitter.split(numbers, dataset.trial_labels[numbers]):
            test = np.isin(trials, numbers[held_out])
            seen = (
                X[~test] if condition == "clean" else with_artifacts(X[~test], trials[~test], rng)
            )
            robust = RobustCSP()
            for index, csp in enumerate((CSP(), RobustCSP(delta=0), robust)):
                features = csp.fit(seen, y[~test], trials[~test]).transform(seen)
                lda = LinearDiscriminantAnalysis().fit(features, y[~test])
                hits[index] += (lda.predict(csp.transform(X[test])) == y[test]).sum()
            deltas.append(f"{robust.deltas_[0]:.2f}")
        scores = " | ".join(f"{100 * count / len(y):.1f}" for count in hits)
        print(f"| {path.parent.name}/{path.name} | {condition} | {scores} | {', '.join(deltas)} |")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("configs", nargs="+", type=Path, help="training configurations")
    paths = parser.parse_args().configs
    print("| data | training trials | plain | delta 0 | robust | deltas |\n" + "|---" * 6 + "|")
    with plain_errors():
        for path in paths:
            compare(path)


if __name__ == "__main__":
    main()
