"""The verdict and the next step with which a report of sessions opens."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from main.session import Session
from main.support.session_format import EEG
from modules.analysis.control import SelectionCount, chance_of
from modules.analysis.flicker_response import ABSENT, FlickerResponse
from modules.analysis.flicker_text import STRENGTHEN, flicker_advice, flicker_finding
from modules.analysis.frames import dropped_text
from modules.analysis.physiology import SIGNIFICANCE, Physiology
from modules.analysis.quality import Quality, measure_quality
from modules.analysis.response import Response, motor_response
from modules.analysis.timing import brief_overruns, stalled_seconds
from modules.decoding.kalman_module import CATCH_UP_S
from modules.recordings.session.task import RecordedTask
from scripts.report.page import Section
from scripts.report.physiology_section import Measured, measured_section
from scripts.report.summary import is_menu

_FEWEST_SELECTIONS = 10
"""Fewer can show control, but not that there is none."""
_RELIABLE_SHARE = 0.7
"""The share of right selections that is usually asked of a usable interface."""
_TOLERATED_SHARE = 0.05
"""Of a session's time, samples, ticks or one channel's windows, that a fault may spoil."""

_MEND_SIGNAL = "Put the signal right with synaptick check, and record again."
_COACH = (
    "Record again, with the electrodes around C3 and C4 checked, and ask the participant for the "
    "feel of each movement rather than its picture."
)
_CALIBRATE = "Record prompts with this flicker, and train a decoder on them with method=flicker."
_GO_LONGER = f"Run a longer session. If control stays poor, {STRENGTHEN[0].lower()}{STRENGTHEN[1:]}"


class Verdict(NamedTuple):
    text: str
    next_step: str


@dataclass
class ReportedSession:
    """A session with what a report measures in it, each measured once."""

    session: Session
    analysis: dict[str, Any]
    names: Mapping[str, str] | None = None
    """What the participant saw for each class. By default, the session's own prompts tell."""

    @cached_property
    def quality(self) -> Quality | None:
        eeg = self.analysis["streams"].get(EEG, {})
        return measure_quality(self.session, eeg.get("nominal_hz") or eeg.get("wall_hz"))

    @cached_property
    def physiology(self) -> tuple[Measured, Section]:
        return measured_section([self.session], self.names)

    @cached_property
    def selections(self) -> SelectionCount | None:
        """None unless a selection could be wrong, and the EEG could aim the cursor."""
        if not self.analysis["wrong_targets"] or self.analysis["playback"]:
            return None
        task = RecordedTask(self.session)
        trials = task.trials() or []
        chance = max(1 / max(2, task.choices(trials)), task.likeliest_key(trials))
        return SelectionCount(self.analysis["hits"], self.analysis["wrong"], 1 / chance)

    @property
    def has_flicker(self) -> bool:
        return bool(self.analysis["flicker_hz"])

    @property
    def is_prompted(self) -> bool:
        return RecordedTask(self.session).declaration.intention == "cue"


def session_verdict(reported: ReportedSession) -> Verdict:
    """Judge one session, by its selections or else by its prompts."""
    if reported.selections:
        return control_verdict([reported])
    if reported.is_prompted:
        return prompts_verdict([reported], reported.physiology[0])
    if fault := _fault([reported]):
        return fault
    if reported.analysis["playback"]:
        return Verdict(
            "This session does not measure control: EEG that is played back cannot aim the cursor.",
            "To score a decoder on a recording, use synaptick evaluate.",
        )
    if is_menu(reported.analysis):
        made = len(reported.analysis["selections"])
        text = (
            f"The choice was free, so its {made:,} selection{'s' * (made != 1)} cannot be scored "
            "as right or wrong."
        )
        next_step = "To measure speed and accuracy, run a session with --set copy=random."
        return _with_origin([reported], Verdict(text, next_step))
    return Verdict(
        "This session does not test control: it records no selections that could be wrong.",
        "To test control, run a task whose wrong targets can be selected, as in "
        "exp/kf-4-directions.",
    )


def several_verdict(sessions: Sequence[ReportedSession]) -> Verdict:
    """Judge the newest of sessions in time order that tests control, if possible with no help."""
    judged = (control_sessions(sessions) or sessions)[-1]
    text, next_step = session_verdict(judged)
    number = 1 + [reported is judged for reported in sessions].index(True)
    newest = "the newest" if judged is sessions[-1] else "the newest that best tests control"
    return Verdict(f"Session {number} is {newest}. {text}", next_step)


def visit_verdict(
    sessions: Sequence[ReportedSession],
    prompted: Sequence[ReportedSession],
    physiology: Measured,
) -> Verdict:
    """Judge a visit's control, and the rhythms in the newest prompts, given their `physiology`."""
    if not sessions:
        return Verdict("Nothing has been recorded yet.", "Run the protocol's recording steps.")
    # Imagery and flicker say nothing about each other, so only the newer is judged.
    with_flicker = sessions[-1].has_flicker
    steered = control_sessions([each for each in sessions if each.has_flicker == with_flicker])
    if prompted and prompted[-1].has_flicker != with_flicker:
        prompted = []
    if not prompted or (with_flicker and steered):
        return control_verdict(steered) if steered else session_verdict(sessions[-1])
    if not steered:
        text, next_step = prompts_verdict(prompted, physiology)
        if _motor_response(physiology).responds:
            next_step = "Steer with a decoder that beats chance. If none does, add more prompts."
        return Verdict(f"{text} Control has not been tested.", next_step)
    text, next_step = control_verdict(steered)
    rhythms = _rhythms(prompted, physiology)
    if _is_beyond_chance(steered):
        if rhythms.responds is False:
            next_step = "See in the training's report whether the decoder uses eyes or muscles."
    elif rhythms.responds is False and not _fault(steered):
        next_step = _COACH
    return Verdict(f"{text} {rhythms.text}", next_step)


def _motor_response(physiology: Measured) -> Response:
    return motor_response(physiology if isinstance(physiology, Physiology) else None)


def _rhythms(sessions: Sequence[ReportedSession], physiology: Measured) -> Response:
    """Return the motor response, unless a fault could have hidden it."""
    response = _motor_response(physiology)
    fault = next(filter(None, map(_fault_of, sessions)), None)
    if fault and not response.responds:
        return Response(None, f"The prompts cannot tell whether mu and beta respond: {fault.text}.")
    return response


def _is_beyond_chance(sessions: Sequence[ReportedSession]) -> bool:
    return chance_of([each.selections for each in sessions if each.selections]) <= SIGNIFICANCE


def control_sessions(sessions: Sequence[ReportedSession]) -> list[ReportedSession]:
    """Return the unassisted sessions with selections or, if there is none, the assisted ones."""
    scored = [reported for reported in sessions if reported.selections]
    return [reported for reported in scored if not reported.analysis["assisted"]] or scored


def control_verdict(sessions: Sequence[ReportedSession]) -> Verdict:
    """Test the selections of `sessions` together against blind guessing."""
    counts = [reported.selections for reported in sessions if reported.selections]
    right, made = sum(c.right for c in counts), sum(c.right + c.wrong for c in counts)
    p = chance_of(counts)
    if p > SIGNIFICANCE and (fault := _fault(sessions)):
        return fault
    trials = sum(reported.analysis["trials"] for reported in sessions)
    menus = all(is_menu(reported.analysis) for reported in sessions)
    figures = f"no target was selected in {trials:,} finished trials"
    if menus:
        figures = "nothing was selected"
    if made:
        guessed = sum((c.right + c.wrong) / c.choices for c in counts)
        p_text = "p < 0.001" if p < 0.001 else f"p = {p:.2g}"
        figures = (
            f"{right:,} of {made:,} selections were right, where guessing would get "
            f"{guessed:,.1f} of them right (one-sided binomial test, {p_text})"
        )
        if len(counts) > 1:
            figures = f"over {len(counts)} sessions, {figures}"
        if trials > made:
            figures += f", and {trials - made:,} of {trials:,} trials timed out"
    assisted = any(reported.analysis["assisted"] for reported in sessions)
    control = "control with a copilot's help" if assisted else "control"
    if p <= SIGNIFICANCE:
        text = f"There is {control} beyond chance: {figures}."
        next_step = "Go on with this decoder. On another day, begin with the protocol later_day."
        if assisted:
            next_step = "Run a session with no copilot, to measure the participant's own control."
        elif right < _RELIABLE_SHARE * trials:
            text += " It is not yet reliable."
            next_step = "Practise with this decoder on a few large targets."
            if menus:
                next_step = "Practise with this decoder on a small menu, such as yes_no."
    elif made < _FEWEST_SELECTIONS:
        text = f"There are too few selections to tell whether there is {control}: {figures}."
        next_step = (
            f"Run a longer session with large targets, to get {_FEWEST_SELECTIONS} selections."
        )
        if trials >= _FEWEST_SELECTIONS:
            next_step = "Record new prompts and train again, as the cursor seldom reaches a target."
        if menus:
            next_step = "Run a longer session. If selections stay rare, train the decoder again."
    else:
        text = f"No {control} beyond chance was shown: {figures}."
        next_step = "Check the cap, record new prompts, and train the decoder again."
    if sessions[-1].has_flicker:
        is_reliable = p <= SIGNIFICANCE and right >= _RELIABLE_SHARE * trials
        response = sessions[-1].analysis["flicker_response"]
        if response["responses"]:
            text += f" {response['finding']}"
        if not is_reliable:
            next_step = response["advice"] or (_CALIBRATE if response["responses"] else _GO_LONGER)
        elif not assisted:
            next_step = "Go on with this decoder."
    return _with_origin(sessions, Verdict(text, next_step))


def prompts_verdict(sessions: Sequence[ReportedSession], physiology: Measured) -> Verdict:
    """Say whether the EEG responds in sessions of prompts, given their `physiology`."""
    if sessions[-1].has_flicker:
        flicker = physiology if isinstance(physiology, FlickerResponse) else None
        return _flicker_verdict(sessions, flicker)
    response = _motor_response(physiology)
    if not response.responds and (fault := _fault(sessions)):
        return fault
    next_step = "Record more prompts, with rest among them and the classes shuffled."
    if response.responds:
        next_step = "Train a decoder on these prompts."
    elif response.responds is False:
        next_step = _COACH
    elif response.prompts_needed:
        next_step = f"Record {response.prompts_needed} prompts of each movement."
    return _with_origin(sessions, Verdict(response.text, next_step))


def _flicker_verdict(
    sessions: Sequence[ReportedSession], flicker: FlickerResponse | None
) -> Verdict:
    if (flicker is None or flicker.directions(ABSENT)) and (fault := _fault(sessions)):
        return fault
    next_step = "Record more prompts, with electrodes at the back of the head."
    if flicker:
        next_step = flicker_advice(flicker) or "Train a decoder on these prompts."
    return _with_origin(sessions, Verdict(flicker_finding(flicker), next_step))


def _with_origin(sessions: Sequence[ReportedSession], verdict: Verdict) -> Verdict:
    if not any(reported.analysis["stand_in"] for reported in sessions):
        return verdict
    return Verdict(
        f"For a stand-in, not a person: {verdict.text[0].lower()}{verdict.text[1:]}",
        verdict.next_step,
    )


def _fault(sessions: Sequence[ReportedSession]) -> Verdict | None:
    """Name a fault of the signal or the computer that could explain a poor result."""
    for reported in reversed(sessions):
        if found := _fault_of(reported):
            text = f"The result says nothing about the participant, because {found.text}."
            return _with_origin(sessions, Verdict(text, found.next_step))
    return None


def _fault_of(reported: ReportedSession) -> Verdict | None:
    analysis, quality = reported.analysis, reported.quality
    if analysis["status"] == "failed" or not analysis["ticks"]:
        cause = "the session failed" if analysis["status"] == "failed" else "nothing was recorded"
        return Verdict(cause, "Put right the fault that is named below, and record again.")
    outage_s = sum((analysis["outage_s"] or {}).values())
    if outage_s > _TOLERATED_SHARE * (analysis["seconds"] or 0):
        return Verdict(f"the signal was missing or unusable for {outage_s:,.0f} s", _MEND_SIGNAL)
    if bad := _bad_channels(quality):
        return Verdict(f"the signal was bad at {', '.join(bad)}", _MEND_SIGNAL)
    if (lost := analysis["samples_lost"] or 0) > _TOLERATED_SHARE * (analysis["samples"] or 0):
        advice = "Bring the board nearer to its receiver, and record again."
        return Verdict(f"{lost:,} samples were lost", advice)
    # The cursor makes up for a brief delay, such as a slow decoder's in every tick.
    late = (analysis["overruns"] or 0) - brief_overruns(reported.session, CATCH_UP_S)
    if late > _TOLERATED_SHARE * analysis["ticks"]:
        advice = "Close other programs, and record again."
        return Verdict(f"the computer was late in {late / analysis['ticks']:.0%} of ticks", advice)
    # A stall is only one late tick, however long it lasts.
    stalled_s = stalled_seconds(reported.session, CATCH_UP_S)
    if stalled_s > _TOLERATED_SHARE * (analysis["seconds"] or 0):
        advice = "Close other programs, and record again."
        return Verdict(f"the computer stalled for {stalled_s:,.1f} s", advice)
    if reported.has_flicker and (dropped := dropped_text(analysis["frames"])):
        return Verdict(dropped, "Close other programs and the operator view, and record again.")
    if not analysis["stand_in"] and any(reported.session.facts("trained_on_stand_in")):
        advice = "Record the participant's own prompts, and train a decoder on them."
        return Verdict("the decoder was trained on a stand-in", advice)
    return None


def _bad_channels(quality: Quality | None) -> list[str]:
    if quality is None:
        return []
    return [
        electrode.name
        for channel, electrode in enumerate(quality.electrodes)
        if electrode.verdict == "bad"
        or "mains hum" in electrode.problems
        or (quality.findings(channel) and sum(quality.shares(channel)) > _TOLERATED_SHARE)
    ]
