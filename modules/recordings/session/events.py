"""A session's trials, outcomes, pauses and marks as events on the clock of its EEG.

What a tick shows applies from the sample that was being measured when it reached the screen, until
the next tick does. Without recorded frames, it applies from the first sample that came after it.
Exports, reports and training labels all follow this rule.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from main.session import Session
from main.support.session_format import EEG_STEP, TASK, TICK_SLOT
from main.timer import TICK_TIME
from modules.labels import CLASSES, Cue
from modules.recordings.recording import REJECTED, Event
from modules.recordings.session.marks import OF_A_TRIAL, Mark
from modules.recordings.session.on_screen import on_screen_samples
from modules.recordings.session.task import RecordedTask
from modules.task.selections import SLEEP, WAKE, WISH_PREFIX, has_wishes, selections_in

PAUSE, NO_SIGNAL, CALIBRATION = "pause", "no_signal", "calibration"
UNSEEN = "BAD_unseen"
"""The event over samples during which the task went on, and the window did not show it."""
DOMINANCE = 1.5
"""How many times the other axis's distance to the target an axis needs, to be the intended one."""

_NEAR_S = 2.0
"""Arrivals this near to a mark place it: longer than a link's bursts, too short for any drift."""
_OLDEST_S, _NEWEST_S = 60.0, 1.0
"""How far before and after the tick that took it a mark's own time is believed."""
_PACE_TOLERANCE = 0.1
_CLOCK_STEP_S = 0.25
_TRACK_PORTS = {
    "decoded_pos": ("cursor_x", "cursor_y"),
    "target_pos": ("target_x", "target_y"),
    "target_size": ("target_width", "target_height"),
}


def task_events(session: Session, positions: NDArray[np.int64], rate_hz: float) -> list[Event]:
    """The events of task.bin. `positions` is the sample number of each record of eeg.bin."""
    if not _has_ticks(session):
        return []
    task = RecordedTask(session)
    clock = _TickSamples(session, task, positions, rate_hz)
    samples = place_marks(session, task.marks, positions, rate_hz)
    remarks = (
        (f"{mark.kind}/{' '.join(mark.text.split())}", sample, sample)
        for mark, sample in zip(task.marks, samples, strict=True)
        # A rejection is a span, and its reason an event of its own.
        if mark.kind not in OF_A_TRIAL or mark.text.strip()
    )
    shown = (span[:3] for span in _shown_spans(task, clock))
    return _events([*shown, *_unseen_spans(task, clock), *remarks], rate_hz)


def tick_onsets(
    session: Session, positions: NDArray, rate_hz: float
) -> dict[tuple[str, float], float]:
    """Map the name and onset of each event that a frame placed to its onset without frames."""
    if not _has_ticks(session):
        return {}
    task = RecordedTask(session)
    clock = _TickSamples(session, task, positions, rate_hz)
    spans = _shown_spans(task, clock) if clock.has_frames else ()
    return {(span.name, span.start / rate_hz): span.tick_start / rate_hz for span in spans}


def intention_events(session: Session, positions: NDArray, rate_hz: float) -> list[Event] | None:
    """The stretches in which the way from cursor to target is clearly one of `CLASSES`.

    None if the session had no cursor to steer, so that its cues say what was intended.
    """
    task = RecordedTask(session)
    if not (_has_ticks(session) and _is_steered(task)):
        return None
    intended = _intended(task)
    edges = _TickSamples(session, task, positions, rate_hz).edges
    stretches = _stretches(_changes(intended) | _new_trial(task), edges)
    marks = ((CLASSES[intended[tick]], *span) for tick, *span in stretches if intended[tick] >= 0)
    return _events(marks, rate_hz)


def trial_starts(session: Session, positions: NDArray, rate_hz: float) -> NDArray[np.int64]:
    """The first sample of each of the task's trials. A pause does not begin a new one."""
    if not _has_ticks(session):
        return np.zeros(0, np.int64)
    task = RecordedTask(session)
    return _TickSamples(session, task, positions, rate_hz).edges[:-1][_trial_begins(task)]


def task_track(
    session: Session, positions: NDArray, rate_hz: float
) -> tuple[NDArray[np.int64], dict[str, NDArray]]:
    """Return the ticks' edges in samples, and the cursor, target, trial and intention of each.

    Tick k covers the samples from `edges[k]` to `edges[k + 1]`. There are only the columns that
    the task has. The intention is 1 more than an index into `CLASSES`, and 0 if it is not clear.
    """
    if not _has_ticks(session):
        return np.zeros(0, np.int64), {}
    task = RecordedTask(session)
    columns: dict[str, NDArray] = {}
    for port, names in _TRACK_PORTS.items():
        if task.has(port, 2):
            columns |= dict(zip(names, task.column(port).T, strict=True))
    columns["trial"] = np.cumsum(_trial_begins(task))
    if _is_steered(task):
        columns["intention"] = _intended(task) + 1
    return _TickSamples(session, task, positions, rate_hz).edges, columns


def _is_steered(task: RecordedTask) -> bool:
    has_cursor = task.has("decoded_pos", 2) and task.has("target_pos", 2)
    return has_cursor and task.declaration.intention == "target"


def _trial_begins(task: RecordedTask) -> NDArray[np.bool_]:
    begins = _new_trial(task)
    if not task.has("trial_index"):
        begins |= _changes(task.codes("state_task", Cue.NONE))
    return begins


def has_prompts(session: Session) -> bool:
    """Whether it is an open-loop session that recorded EEG while a direction was cued."""
    task = RecordedTask(session)
    if not _has_ticks(session) or task.declaration.intention != "cue":
        return False
    directions = [code for code, name in task.declaration.cues.items() if name in CLASSES]
    cued = np.isin(task.codes("state_task", Cue.NONE), directions)
    return bool((cued[:-1] & (np.diff(task.newest_samples()) > 0)).any())


def _intended(task: RecordedTask) -> NDArray:
    """For each tick an index into `CLASSES`, or -1 if the intention is not clear."""
    with np.errstate(invalid="ignore", over="ignore"):
        error = task.column("target_pos") - task.column("decoded_pos")
        distance = np.abs(error)
        clear = distance.max(axis=1) > DOMINANCE * distance.min(axis=1)
    if task.has("target_size", 2):
        clear &= (distance > task.column("target_size") / 2).any(axis=1)
    clear &= (task.codes("state_task", Cue.STILL) != Cue.NONE) & task.running() & ~task.ended()
    x, y = error.T
    return np.where(clear, np.argmax([x, -x, y, -y], axis=0), -1)


def _has_ticks(session: Session) -> bool:
    return session.has(TASK, EEG_STEP) and len(session[TASK]) > 0


def _new_trial(task: RecordedTask) -> NDArray[np.bool_]:
    ended = task.ended()
    return _changes(task.codes("trial_index", 0)) | (_changes(ended) & ~ended)


def _events(marks: Iterable[tuple], rate_hz: float) -> list[Event]:
    return [Event(name, start / rate_hz, (stop - start) / rate_hz) for name, start, stop in marks]


class _Span(NamedTuple):
    """An event in samples."""

    name: str
    start: int
    stop: int
    tick_start: int
    """Where it would start without frames."""


class _TickSamples:
    """The samples that each tick covers: tick k has those from `edges[k]` to `edges[k + 1]`."""

    def __init__(
        self, session: Session, task: RecordedTask, positions: NDArray, rate_hz: float
    ) -> None:
        so_far = task.samples_so_far(positions)
        on_screen = on_screen_samples(session, positions, so_far, task.paused(), rate_hz)
        self.has_frames = on_screen is not None
        # Nothing is known of the task after its last record, so that one covers no samples.
        self.tick_edges = self.edges = np.append(so_far, so_far[-1])
        if on_screen is not None:
            self.edges = np.append(on_screen, so_far[-1])

    def span(self, name: str, tick: int, stop: int) -> _Span:
        """Make an event from `tick` to the sample `stop`."""
        return _Span(name, int(self.edges[tick]), stop, int(self.tick_edges[tick]))

    def moment(self, name: str, tick: int) -> _Span:
        """Make an event of no duration. Without frames, it is at the tick's newest sample."""
        sample = newest = max(0, int(self.tick_edges[tick]) - 1)
        if self.has_frames:
            sample = max(0, int(min(self.edges[tick], self.edges[-1] - 1)))
        return _Span(name, sample, sample, newest)


def _shown_spans(task: RecordedTask, clock: _TickSamples) -> list[_Span]:
    return [*_marks(task, clock), *_rejections(task, clock), *_menu_events(task, clock)]


def _unseen_spans(task: RecordedTask, clock: _TickSamples) -> Iterator[tuple[str, int, int]]:
    """Yield the stretches that the window did not draw, which no frame can place."""
    for tick, start, stop in _stretches(_changes(task.unseen), clock.tick_edges):
        if task.unseen[tick]:
            yield UNSEEN, start, stop


def _marks(task: RecordedTask, clock: _TickSamples) -> Iterator[_Span]:
    """Yield the waits, the cues and the outcomes."""
    cues, states = task.codes("state_task", Cue.NONE), task.codes("game_state", 0)
    paused, calibrating = task.paused(), task.codes("calibrating", 0) != 0
    silent = ~task.running() & ~paused
    declared, ended, new_trial = task.declaration, task.ended(), _new_trial(task)

    spans = {PAUSE: paused, NO_SIGNAL: silent, CALIBRATION: calibrating}
    for name, during in spans.items():
        for tick, _, stop in _stretches(_changes(during), clock.edges):
            if during[tick]:
                yield clock.span(name, tick, stop)
    shown = np.where(paused | silent, Cue.NONE, cues)
    prefix = WISH_PREFIX if has_wishes(declared) else ""
    for tick, _, stop in _stretches(_changes(shown) | new_trial, clock.edges):
        if shown[tick] != Cue.NONE:
            name = declared.cues.get(int(shown[tick]), f"cue_{shown[tick]}")
            yield clock.span(prefix + name, tick, stop)
    # A calibration trial always runs to its time-out, which is no failure.
    for tick in np.flatnonzero(ended & (_changes(states) | new_trial) & ~calibrating).tolist():
        yield clock.moment(declared.outcome_name(int(states[tick]), int(cues[tick])), tick)


def _menu_events(task: RecordedTask, clock: _TickSamples) -> Iterator[_Span]:
    """Yield each selection, waking and falling asleep."""
    if not task.has_selections:
        return
    named = [(each.tick, each.event_name) for each in selections_in(task.selection_messages)]
    asleep = task.codes("asleep", 0) != 0
    for tick in np.flatnonzero(np.diff(asleep, prepend=False)).tolist():
        named.append((tick, SLEEP if asleep[tick] else WAKE))
    for tick, name in named:
        yield clock.moment(name, tick)


def _rejections(task: RecordedTask, clock: _TickSamples) -> Iterator[_Span]:
    """Each rejected trial, from its cue on."""
    indices = task.codes("trial_index", 0)
    cued = (task.codes("state_task", Cue.NONE) != Cue.NONE) & task.running()
    bounds = np.append(np.flatnonzero(_changes(indices)), task.ticks)
    for first, stop in pairwise(bounds.tolist()):
        if indices[first] in task.rejected_trials:
            cue = first + int(cued[first:stop].argmax())
            if clock.edges[cue] < clock.edges[stop]:
                yield clock.span(REJECTED, cue, int(clock.edges[stop]))


def _stretches(begins: NDArray[np.bool_], edges: NDArray) -> Iterator[tuple[int, int, int]]:
    """The first tick, first sample and end of each run of ticks that covers any samples."""
    ticks = np.flatnonzero(begins)
    bounds = edges[np.append(ticks, len(begins))].tolist()
    runs = zip(ticks.tolist(), bounds[:-1], bounds[1:], strict=True)
    return (run for run in runs if run[1] < run[2])


def _changes(values: NDArray) -> NDArray[np.bool_]:
    return np.append(True, values[1:] != values[:-1])


def place_marks(
    session: Session, marks: Sequence[Mark], positions: NDArray, rate_hz: float
) -> list[int]:
    """Each mark's sample. `positions` is the sample number of each record of eeg.bin.

    One with no time of its own, such as a change, is at the first sample that its tick brought.
    Only what a replay repeats is used: each tick's time and slot, and the samples that it brought.
    """
    if not marks:
        return []
    so_far = RecordedTask(session).samples_so_far(positions)
    is_timed = session.has(TASK, TICK_TIME) and session.has(TASK, TICK_SLOT) and session.manifest
    clock = _Arrivals(session, so_far - 1, rate_hz) if is_timed else None
    samples = []
    for mark in marks:
        sample = clock.sample_at(mark.time_ns, mark.tick) if clock and mark.time_ns else None
        if sample is None:
            sample = int(so_far[mark.tick - 1]) if mark.tick else 0
        samples.append(min(max(sample, 0), int(positions[-1])))
    return samples


class _Arrivals:
    """When each tick began, and the newest sample that had come by then."""

    def __init__(self, session: Session, newest: NDArray, rate_hz: float) -> None:
        dt_s = session.manifest["dt_us"] / 1e6
        self._newest, self._rate_hz = newest, rate_hz
        self._wall_s = np.nan_to_num(session.column(TASK, TICK_TIME) / 1e9)
        self._session_s = np.nan_to_num(session.column(TASK, TICK_SLOT) * dt_s)
        self._arrivals = np.flatnonzero(np.diff(newest, prepend=-1) > 0)
        self._near, self._oldest = max(2, round(_NEAR_S / dt_s)), max(2, round(_OLDEST_S / dt_s))

    def sample_at(self, time_ns: int, taken_at: int) -> int | None:
        """None if the time cannot be right for a mark that the tick `taken_at` took."""
        time_s, wall_s = time_ns / 1e9, self._wall_s
        if not (len(self._arrivals) and -_NEWEST_S <= wall_s[taken_at] - time_s <= _OLDEST_S):
            return None
        first = max(0, taken_at - self._oldest)
        earlier = np.flatnonzero(wall_s[first : taken_at + 1] <= time_s)
        tick = first + int(earlier[-1]) if len(earlier) else first
        known = int(self._newest[tick])
        if not self._is_on_the_clock(tick):
            return known
        # The arrival on either side is included, since in an outage there is none near.
        start, stop = self._arrivals.searchsorted([tick - self._near, tick + self._near])
        around = self._arrivals[max(0, start - 1) : stop + 1]
        lead_s = wall_s[around] - self._session_s[around] - (wall_s[tick] - self._session_s[tick])
        if not len(ticks := around[lead_s > -_CLOCK_STEP_S]):
            return known
        # No sample arrives before it is taken, so the promptest arrival tells the time best.
        sample = np.max(self._newest[ticks] + (time_s - wall_s[ticks]) * self._rate_hz)
        return round(float(np.clip(sample, known, self._newest[around[-1]])))

    def _is_on_the_clock(self, tick: int) -> bool:
        """Not under --fast. session.json cannot tell, as a replay has the original's times."""
        near = slice(max(0, tick - self._near), tick + self._near)
        wall_s, session_s = np.diff(self._wall_s[near]), np.diff(self._session_s[near])
        if not len(wall_s):
            return False
        return bool(abs(np.median(wall_s - session_s)) <= _PACE_TOLERANCE * session_s.min())
