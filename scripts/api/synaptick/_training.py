"""`train` and `evaluate`, as the commands of those names do them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from main.support.errors import InputError
from main.support.yaml_file import Entry
from modules.decoding.own.in_memory import in_memory_name, is_in_memory
from Offline_EEGNet import pipeline
from Offline_EEGNet.evaluate import run
from scripts.report.page import Verbatim, notebook_html
from scripts.report.training_text import describe_evaluation, describe_training
from synaptick._arguments import (
    PathLike,
    as_entry,
    as_path,
    as_settings,
    single_threaded_blas,
    warn,
)
from synaptick._decoders import decoder_name
from synaptick._recordings import with_mne_read


class TrainingResult(pipeline.TrainingResult):
    """Where a new decoder is, and how its recipe scored on held-out trials.

    Attributes
    ----------
    decoder : Path
        Its folder, for `run`, `evaluate` and `open_decoder`.
    method : str
        The method that was trained.
    accuracy, chance : float
        The share of held-out one-second windows that were right, and what guessing would score.
        The accuracy is None if it would flatter, as when class is confounded with time or file.
    folds : list of float
        Each fold's accuracy.
    baselines : dict
        The accuracy of each classical method, on the same folds.
    evaluation : Evaluation
        The scores in full, with their intervals and the confusion matrix.
    trials, trial_s : dict
        For each class, the number of trials and their usual length in seconds.
    screening : dict
        What the signal check dropped and flagged.
    words : dict
        What the participant saw for each class, where the sessions say.
    physiology : Physiology or None
        How the rhythms differ between the classes, for imagery.
    flicker : FlickerResponse or None
        The response to each frequency, for flicker.
    trust : dict
        What allows the code that your own estimator holds, if it holds any. Pass it on, as in
        `evaluate(result.decoder, later, **result.trust)`.
    stand_in : str
        What produced the EEG, if it was not a person.
    warnings : tuple of str
        What to know before trusting the figures.
    """

    def __repr__(self) -> str:
        accuracy = "none" if self.accuracy is None else f"{self.accuracy:.1%}"
        scores = f"accuracy {accuracy}, chance {self.chance:.0%}"
        return f"<TrainingResult {self.method!r}: {scores}, in {str(self.decoder)!r}>"

    def _repr_html_(self) -> str:
        page = describe_training(self, Verbatim(f"Decoder: {self.decoder}"))
        return notebook_html(page, self.warnings)


class EvaluationResult(run.EvaluationResult):
    """How a saved decoder did on labelled recordings.

    Attributes
    ----------
    decoder : Path
        The folder of the decoder that was used.
    overall : Figures
        Over every recording together: `accuracy`, `interval`, `chance`, `confusion` and `speed`.
    by_config : list of (str, Figures)
        The same for each configuration, with its name.
    stand_in : str
        What produced the EEG, if it was not a person.
    warnings : tuple of str
        What to know before trusting the figures.
    holds : list of dict
        Each trouble that would have held a live session, with its `cause`, `advice` and `seconds`.
    words : dict
        What the participant saw for each class, where the sessions say.
    flicker_hz : dict
        The frequency at which each direction was decoded. It is empty for imagery.
    mismatch : (str, str) or None
        If the EEG follows other frequencies than those: which ones, and what to do.
    """

    @property
    def accuracy(self) -> float | None:
        """The share of one-second windows that were decoded as cued; None if none was scored."""
        return self.overall.accuracy

    def __repr__(self) -> str:
        accuracy = "none" if self.accuracy is None else f"{self.accuracy:.1%}"
        scope = f"chance {self.overall.chance:.0%}, {self.overall.trials} trials"
        return f"<EvaluationResult: accuracy {accuracy}, {scope}>"

    def _repr_html_(self) -> str:
        return notebook_html(describe_evaluation(self), self.warnings)


def train(
    config: Any,
    out: PathLike | None = None,
    *,
    events: Mapping[Any, str] | None = None,
    report: bool = True,
    progress: Callable[[str, float], None] | None = None,
    **options: Any,
) -> TrainingResult:
    """Train a decoder, score it by cross-validation, and save it in a new folder.

    Parameters
    ----------
    config : str, Path, dict, Recording, mne.io.Raw, mne.Epochs, Session or list
        A training configuration, as a YAML file or a dict with the same keys. Or else just the
        recordings: one, or a list. In a dict, a recording in memory may stand for any path.
        Each epoch is a trial, from its time 0 to its end, and its event's name is its mark.
    out : str or Path, optional
        The folder to create. By default it is a new one under data/raspy/trained_models/.
    events : dict, optional
        The label of each mark, as in {"T1": "left", "T2": "right"}, for the recordings that
        have no `events` of their own. Marks that are named as labels need none.
    report : bool
        Whether to write report.html beside the decoder.
    progress : callable, optional
        Told now and then the stage's name, and the share that is done, from 0 to 1.
    **options
        Training options, which override the configuration's: `method="tangent"`, `folds=4`.
        `method` may also be a scikit-learn classifier, which is cloned for each fit, or a function
        that returns one or a torch module. It gets normalised one-second windows at 125 Hz, of the
        shape (windows, channels, samples).

    Returns
    -------
    TrainingResult

    Raises
    ------
    InputError
        If a recording or an option is wrong, or `out` is in use. Nothing is then written.
    """
    from scripts.report.training_run import write_training_report

    if isinstance(config, Mapping) and is_in_memory(config.get("method")):
        config = dict(config)
        options = {"method": config.pop("method")} | options
    in_memory = options["method"] if is_in_memory(options.get("method")) else None
    if in_memory is not None:
        options["method"] = in_memory_name(in_memory)
    with single_threaded_blas():
        tree, settings = _config(config, "config", events), as_settings(None, options)
        loaded = pipeline.load_config(tree, settings, in_memory)
        result = pipeline.train(loaded, None if out is None else as_path(out, "out"), progress)
        for warning in result.warnings:
            warn(warning)
        if result.trust:
            warn("In Python, allow that code by passing **result.trust to run and evaluate.")
        if report:
            write_training_report(result, loaded)
    return TrainingResult(**vars(result))


def evaluate(
    decoder: PathLike,
    *configs: Any,
    events: Mapping[Any, str] | None = None,
    settings: Mapping[str, Any] | None = None,
    progress: Callable[[float], None] | None = None,
    **options: Any,
) -> EvaluationResult:
    """Play labelled recordings through a saved decoder, as one visit, and score it.

    The live loop's own modules run tick by tick. They are told nothing of the labels.

    Parameters
    ----------
    decoder : str, Path or Decoder
        A decoder's folder, or a word: "latest", "bundled", "starter", "flicker" or "auto".
    *configs
        Each is what `train` takes, and gets figures of its own. They are played in this order.
    events : dict, optional
        The label of each mark, as for `train`.
    settings : dict, optional
        Parameters of the loop's nodes, as in {"kf_clda.gain": 0.5}.
    progress : callable, optional
        Told now and then the share that has been played, from 0 to 1.
    **options
        As for `synaptick evaluate --set`: `shuffle_labels=True`, `trial_s=4`, `mains_hz=50`,
        `flicker_hz={"left": 13, "right": 17}`.

    Returns
    -------
    EvaluationResult

    Raises
    ------
    InputError
        If a recording or an option is wrong, a channel that the decoder needs is missing, or the
        decoder was trained on the same EEG.
    """
    with single_threaded_blas():
        parts = [_config(each, f"configs[{i}]", events) for i, each in enumerate(configs)]
        asked = as_settings(settings, options)
        result = run.evaluate(decoder_name(decoder), parts, asked, progress)
    for warning in result.warnings:
        warn(warning)
    if result.mismatch:
        warn(" ".join(result.mismatch))
    return EvaluationResult(**vars(result))


def _config(given: Any, name: str, events: Mapping[Any, str] | None) -> Path | Entry:
    if isinstance(given, str | os.PathLike):
        if (path := as_path(given, name)).suffix.lower() in (".yaml", ".yml"):
            if events:
                raise InputError(f"With a configuration file, put 'events' in {path} itself.")
            return path
        name = os.fspath(given)
    is_whole = isinstance(given, Mapping) and "path" not in given
    config = dict(given) if is_whole else {"recordings": given}
    if (listed := with_mne_read(config.get("recordings"))) is not None:
        config["recordings"] = _with_events(listed, events) if events else listed
    if is_whole:
        return as_entry(config, name)
    recordings = as_entry(config["recordings"], name)
    return Entry({"recordings": recordings}, recordings.place)


def _with_events(listed: Any, events: Mapping[Any, str]) -> Any:
    if isinstance(listed, list):
        return [_with_events(item, events) for item in listed]
    return {"events": events, **(listed if isinstance(listed, Mapping) else {"path": listed})}
