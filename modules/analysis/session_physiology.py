"""The physiology of a session, reading only the samples of the trials that it uses."""

from dataclasses import replace

from main.session import Session
from modules.analysis.physiology import FEWEST_TRIALS, Physiology, measure_physiology
from modules.analysis.trial_spectra import TrialSource
from modules.labels import LABELS
from modules.recordings.labeled import CuedTrial, longest_parts
from modules.recordings.session.events import intention_events, trial_starts
from modules.recordings.session.read import SessionEeg

FEWEST_STEERED_TRIALS = 10
"""An intention is only inferred from the way to the target, and may be brief."""


def session_physiology(session: Session) -> Physiology | None:
    """By cue, or with a cursor by intention. None if there are too few clean trials.

    Raises InputError if the session's EEG cannot be read.
    """
    source, channels, fewest = _source(session)
    return measure_physiology([source], channels, fewest)


def _source(session: Session) -> tuple[TrialSource, tuple[str, ...], int]:
    """Apart, so that the position of every sample is freed before the spectra are made."""
    eeg = SessionEeg(session)
    events, rate_hz = eeg.events(), eeg.rate_hz
    intended = intention_events(session, eeg.positions, rate_hz)
    trials = [
        CuedTrial(name, round(onset_s * rate_hz), round((onset_s + duration_s) * rate_hz))
        for name, onset_s, duration_s in (events if intended is None else intended)
        if name in LABELS
    ]
    source = TrialSource(eeg.reader(), int(eeg.positions[-1]) + 1, rate_hz, trials, events)
    if intended is None:
        return source, eeg.channels, FEWEST_TRIALS
    groups = trial_starts(session, eeg.positions).searchsorted([t.start for t in trials], "right")
    source = replace(source, trials=longest_parts(trials, groups.tolist()))
    return source, eeg.channels, FEWEST_STEERED_TRIALS
