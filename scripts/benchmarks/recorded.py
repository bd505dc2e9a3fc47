"""Accuracy, rest and selections on people's recorded EEG."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.model_selection import PredefinedSplit, StratifiedKFold

from main.run import RunOptions
from main.support.errors import InputError
from modules.analysis.headline import summarize
from modules.analysis.streams import tick_seconds
from modules.filtering.csp import CSP
from modules.filtering.robust_csp import RobustCSP
from modules.flicker import FLICKER_KEY
from modules.labels import CLASSES, REST, GameState
from modules.recordings.labeled import load_labeled
from modules.recordings.session.task import RecordedTask
from Offline_EEGNet.config import load_config
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.evaluate.run import evaluate
from Offline_EEGNet.pipeline import train
from scripts.benchmarks.cases import ControlOptions, IdlingOptions, PeopleOptions, RobustCspOptions
from scripts.benchmarks.survey import Row, scratch_session

CALIBRATION, LATER, IDLE = "calibration.yaml", "later.yaml", "idle.yaml"
STAND_INS = {
    "usual": [],
    "late": ["UpdateEEG.delay_s=0.6", "UpdateEEG.strategy=proportional"],
    "shuffled": ["shuffle_labels=true"],
}
ARTIFACT_SHARE, ARTIFACT_GAIN = 0.1, 10
FOLDS = 3
STEERING_S = 120
"""How long the stand-in steers before it idles, and again afterwards."""


def control(options: ControlOptions) -> Iterator[Row]:
    """Yield each person's accuracy and speeds, and then their stand-ins' selections."""
    decoders = decoders_of(options)
    for labels, settings in (("true", []), ("shuffled", ["shuffle_labels=true"])):
        rows = []
        for seed, (person, decoder) in enumerate(decoders.items()):
            # People have their trials in much the same order, so each gets a shuffle of their own.
            scoring = [f"seed={seed}", *settings, *_frequencies(options)]
            rows.append(_window_figures(decoder, person, scoring))
            yield {"person": person.name, "labels": labels, **_with_ratios(rows[-1])}
        yield {"person": "mean", "labels": labels, **_with_ratios(means(rows))}
    for stand_in, copilot in itertools.product(options.stand_ins, options.copilots):
        settings = [*STAND_INS[stand_in], f"copilot={copilot}", *options.others]
        condition, rows = {"stand_in": stand_in, "copilot": copilot}, []
        for person, decoder in decoders.items():
            inputs = [f"decoder={decoder}", f"input={person / LATER}"]
            rows.append(_selections([*inputs, *settings], options.seeds, options.seconds))
            yield {"person": person.name, **condition, **with_share_correct(rows[-1])}
        yield {"person": "mean", **condition, **with_share_correct(means(rows))}


def idling(options: IdlingOptions) -> Iterator[Row]:
    """Yield each person's selections a minute before, during and after a long spell of idling."""
    require_list(options.people, IDLE, "idle recordings")
    decoders = decoders_of(options)
    for copilot in options.copilots:
        rows = []
        for person, decoder in decoders.items():
            inputs = [f"decoder={decoder}", f"input={person / LATER}", f"idle={person / IDLE}"]
            settings = [*inputs, f"copilot={copilot}", *options.others]
            seeded = ([*settings, f"seed={seed}"] for seed in range(options.seeds))
            rows.append(means([_around_idling(each, options.seconds) for each in seeded]))
            yield {"person": person.name, "copilot": copilot, **rows[-1]}
        yield {"person": "mean", "copilot": copilot, **means(rows)}


def _around_idling(settings: Sequence[str], idle_s: float) -> Row:
    """Run one session, and return the selections a minute in each part of it."""
    rest = [f"UpdateEEG.rest_at_s={STEERING_S}", f"UpdateEEG.rest_for_s={idle_s}"]
    model, resumed = Path(__file__).with_name("idling.yaml"), STEERING_S + idle_s
    options = RunOptions(resumed + STEERING_S, fast=True, inline=True)
    with scratch_session(model, [*settings, *rest], options) as session:
        seconds, trials = tick_seconds(session), RecordedTask(session).trials() or []
        endings = [(t.outcome, float(seconds[t.rows.stop - 1])) for t in trials if t.outward]

    def rate(outcome: GameState, start: float, stop: float) -> float:
        count = sum(found == outcome and start < time <= stop for found, time in endings)
        return 60 * count / (stop - start)

    # Nothing is wanted while idling, so selecting the cued target is false too.
    outcomes = {"right": GameState.HIT, "wrong": GameState.WRONG_TARGET_SELECTED}
    row = {"false": sum(rate(outcome, STEERING_S, resumed) for outcome in outcomes.values())}
    parts = {
        "before": (0, STEERING_S),
        "minute_1": (resumed, resumed + 60),
        "minute_2": (resumed + 60, resumed + STEERING_S),
    }
    for (part, span), (name, outcome) in itertools.product(parts.items(), outcomes.items()):
        row[f"{name}_{part}"] = rate(outcome, *span)
    return row


def require_list(people: Sequence[Path], name: str, contents: str) -> None:
    """Refuse a person's folder that is missing, or lacks the file `name`."""
    for person in people:
        if not person.is_dir():
            raise InputError(f"There is no folder {person}. Give 'people' each person's folder.")
        if not (person / name).is_file():
            raise InputError(f"{person} has no {name}, the list of that person's {contents}.")


def decoders_of(options: PeopleOptions) -> dict[Path, Path]:
    """Map each person's folder to their decoder, which is trained if it does not exist yet."""
    if not options.people or bool(options.decoders) == bool(options.decoder):
        raise InputError(
            "This benchmark needs recordings. Give --set people=FOLDER,... (each with "
            f"{CALIBRATION}, {LATER} and optionally {IDLE}), and either --set decoders=FOLDER, "
            "where their decoders are or are to be saved, or one --set decoder=NAME for them all."
        )
    require_list(options.people, LATER, "later runs")
    if not options.decoders:
        return dict.fromkeys(options.people, Path(str(options.decoder)))
    decoders = {person: options.decoders / person.name for person in options.people}
    if len(set(decoders.values())) < len(decoders):
        raise InputError("Each person's folder needs a different name, which their decoder takes.")
    for person, decoder in decoders.items():
        if not decoder.exists():
            train(load_config(person / CALIBRATION, _frequencies(options)), decoder)
    return decoders


def _frequencies(options: PeopleOptions) -> list[str]:
    """Pick the model's setting that training and scoring need too."""
    return [setting for setting in options.others if setting.startswith(FLICKER_KEY)]


def _window_figures(decoder: Path, person: Path, settings: Sequence[str]) -> Row:
    """Score the later runs, and the idle recording if there is one."""
    configs = [person / name for name in (LATER, IDLE) if (person / name).is_file()]
    later, *idle = evaluate(decoder, configs, settings).summary()["by_config"]
    return {
        "accuracy": later["accuracy"],
        "moving_speed": np.mean([speed for name, speed in later["speed"].items() if name != REST]),
        "rest_speed": later["speed"].get(REST),
        "idle_speed": idle[0]["speed"].get(REST) if idle else None,
    }


def _with_ratios(row: Row) -> Row:
    """Add the speeds at rest and while idle, each relative to the speed in movement."""
    ratios = {}
    for state in ("rest", "idle"):
        speed, moving = row[f"{state}_speed"], row["moving_speed"]
        ratios[f"{state}_to_moving"] = speed / moving if speed is not None and moving else None
    return row | ratios


def _selections(settings: Sequence[str], seeds: int, seconds: float) -> Row:
    """Run one session a seed, and return their mean rate and their total selections."""
    rows, options = [], RunOptions(seconds, fast=True, inline=True)
    for seed in range(seeds):
        chosen = [*settings, "wrong_targets=true", f"seed={seed}"]
        with scratch_session("sim/recorded_subject", chosen, options) as session:
            summary = summarize(session)
        rows.append({key: summary[key] for key in ("net_per_min", "hits", "wrong")})
    return means(rows) | {key: sum(row[key] for row in rows) for key in ("hits", "wrong")}


def with_share_correct(row: Row) -> Row:
    made = row["hits"] + row["wrong"]
    return row | {"correct_share": row["hits"] / made if made else None}


def means(rows: Sequence[Row]) -> Row:
    """Average each column. One that lacks a value has no mean."""
    columns = {key: [row[key] for row in rows] for key in rows[0]}
    return {key: None if None in values else np.mean(values) for key, values in columns.items()}


def robust_csp(options: RobustCspOptions) -> Iterator[Row]:
    """Yield the accuracy of left against right, with clean and with noisy training trials."""
    if not options.configs:
        raise InputError(
            "The benchmark 'robust_csp' needs recordings. Give --set configs=FILE,..., which are "
            "training configurations with trials of left and right."
        )
    scored: dict[str, list[Row]] = {}
    for path in options.configs:
        for condition, accuracies in _score_csp(path):
            scored.setdefault(condition, []).append(accuracies)
            yield {"training_trials": condition, **accuracies, "config": str(path)}
    for condition, rows in scored.items():
        yield {"training_trials": condition, **means(rows), "config": "mean"}


def _score_csp(path: Path) -> Iterator[tuple[str, Row]]:
    config = load_config(path)
    dataset = build_dataset(load_labeled(config.recording_list), config.options)
    if not {"left", "right"} <= set(dataset.classes):
        raise InputError(f"{path} needs trials of both left and right.")
    hands = [CLASSES.index("left"), CLASSES.index("right")]
    windows = dataset.baseline.where(np.isin(dataset.baseline.labels, hands))
    X, y, trials = windows.take(slice(None)), windows.labels, windows.trials
    numbers = np.unique(trials)
    folds = [dataset.trial_folds[number] for number in numbers]
    if None in folds and min(np.sum(dataset.trial_labels[numbers] == h) for h in hands) < FOLDS:
        raise InputError(f"{path} needs at least {FOLDS} trials each of left and right.")
    splitter = StratifiedKFold(FOLDS) if None in folds else PredefinedSplit(folds)
    rng = np.random.default_rng(0)
    for condition in ("clean", "artifacts"):
        hits = {"plain": 0, "robust": 0}
        for _, held_out in splitter.split(numbers, dataset.trial_labels[numbers]):
            test = np.isin(trials, numbers[held_out])
            seen = X[~test]
            if condition == "artifacts":
                seen = _with_artifacts(seen, trials[~test], rng)
            for name, csp in (("plain", CSP()), ("robust", RobustCSP())):
                features = csp.fit(seen, y[~test], trials[~test]).transform(seen)
                lda = LinearDiscriminantAnalysis().fit(features, y[~test])
                hits[name] += (lda.predict(csp.transform(X[test])) == y[test]).sum()
        yield condition, {name: count / len(y) for name, count in hits.items()}


def _with_artifacts(windows: NDArray, trials: NDArray, rng: np.random.Generator) -> NDArray:
    """Copy the windows, and add loud noise to some trials, each in a random direction."""
    spoiled, numbers = windows.copy(), np.unique(trials)
    for trial in rng.choice(numbers, round(ARTIFACT_SHARE * len(numbers)), replace=False):
        count, channels, times = windows[trials == trial].shape
        noise = rng.normal(size=(channels, 1)) * rng.normal(size=(count, 1, times))
        spoiled[trials == trial] += ARTIFACT_GAIN * windows.std() * noise
    return spoiled
