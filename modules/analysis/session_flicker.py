"""The response to a flicker in recorded sessions, whichever way they tell what was looked at."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from main.session import Session
from main.support.session_format import TASK
from modules.analysis.flicker_response import FlickerResponse, measure_flicker
from modules.analysis.physiology import session_trials
from modules.analysis.trial_spectra import SETTLED, STARTS_S, WINDOW_S, TrialSource
from modules.labels import CLASS_CUES
from modules.recordings.labeled import CuedTrial
from modules.recordings.session.facts import flicker_of
from modules.recordings.session.read import SessionEeg
from modules.recordings.session.task import RecordedTask
from modules.task.selections import WISH_PREFIX

_HEARD, _ANSWERS = "round_heard", "round_answers"


def session_flicker(sessions: Sequence[Session]) -> FlickerResponse | None:
    """Measure the trials in which a direction was cued, wished or, failing those, selected.

    Sessions whose channels or frequencies differ from the last one's are left out.
    Returns None if there are too few clean trials. Raises InputError if the EEG cannot be read.
    """
    flicker_hz = flicker_of(sessions[-1])
    alike = [session for session in sessions if flicker_of(session) == flicker_hz]
    found = [(session, *session_trials(session)[:2]) for session in alike]
    channels = found[-1][-1]
    own = [(session, _with_wishes(source)) for session, source, names in found if names == channels]
    sources = [source for _, source in own]
    if by_selection := not any(source.trials for source in sources):
        sources = [replace(source, trials=_selected_rounds(session)) for session, source in own]
    flicker = measure_flicker(sources, channels, flicker_hz)
    return flicker and replace(flicker, by_selection=by_selection)


def _with_wishes(source: TrialSource) -> TrialSource:
    """Add a trial for each stretch in which a menu's wanted key showed one direction."""
    rate_hz = source.rate_hz
    wishes = [
        CuedTrial(name.removeprefix(WISH_PREFIX), round(at * rate_hz), round((at + s) * rate_hz))
        for name, at, s in source.events
        if name.startswith(WISH_PREFIX)
    ]
    return replace(source, trials=[*source.trials, *wishes])


def _selected_rounds(session: Session) -> list[CuedTrial]:
    """Make a trial of each round that led to a selection, named by what its key showed."""
    if not (session.has(TASK, _HEARD) and _ANSWERS in (session[TASK].dtype.names or ())):
        return []
    eeg, task = SessionEeg(session), RecordedTask(session)
    so_far, rejected = task.samples_so_far(eeg.positions), task.rejected()
    heard, answers = session.column(TASK, _HEARD), session.column(TASK, _ANSWERS)
    names = {cue.value: name for name, cue in CLASS_CUES.items()}
    # A trial's first settled window is then the first window that the decoder heard.
    lead = int(np.rint(STARTS_S[SETTLED][0] * eeg.rate_hz)) + round(WINDOW_S * eeg.rate_hz)
    trials, since = [], 0
    for selected in np.flatnonzero((answers >= 0).any(axis=1)).tolist():
        rounds, slots = heard[since : selected + 1], answers.shape[1]
        for number in np.unique(rounds[rounds >= 0])[-slots:]:
            first, last = since + np.flatnonzero(rounds == number)[[0, -1]]
            if (name := names.get(answers[selected, number % slots])) and not rejected[selected]:
                trials.append(CuedTrial(name, int(so_far[first]) - lead, int(so_far[last])))
        since = selected + 1
    return trials
