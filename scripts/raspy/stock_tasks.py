"""The parameters of RASPy's two tasks, as ours. An absent one has RASPy's default."""

import math
import re
from typing import Any

from scripts.raspy.conversion import Draft, RaspyParams, as_list, mapping, shown

_LABELS = ("left", "right", "up", "down", "rest")
_LOOK = re.compile(
    r"(show|style|screen).*|.*(Color|FontSize|BorderL|CmBoard)|cmBoardDetail|softmaxStyle|objScale"
    r"|cursorRadius|hideCom|hideMass"
)
_HARMLESS = {
    **dict.fromkeys(("graceTimeThres", "assist", "delayedLength", "previewTimeThres"), 0),
    **dict.fromkeys(("textVelScale", "numInitialEvaluationBlocks", "skipFirstNtrials"), 0),
    **dict.fromkeys(("cursorMoveInCorretDirectionOnly", "ignoreCorrectTarget"), False),
    **dict.fromkeys(("constrain1D", "restrictHalfPlane", "centerCorrectTarget"), False),
    **dict.fromkeys(("hideCursor", "promptArrow", "drawFixationCross", "waitIntegerBlocks"), False),
    "randomTargetPosRadius": -1,
    "deltaPosScale": 1,
    "renderAngles": [0],
    "decodedVel": {0: [-1, 0], 1: [1, 0], 2: [0, 1], 3: [0, -1], 4: [0, 0]},
}
_STATES = {name: n for n, name in enumerate((*_LABELS[:4], "still", "LU", "LD", "RU", "RD"))}
_DEFAULT_TARGETS = {
    name: [[0.85 * x, 0.85 * y], [0.2, 0.2]]
    for name, x, y in (("left", -1, 0), ("right", 1, 0), ("up", 0, 1), ("down", 0, -1))
}


def convert_center_out(given: RaspyParams, draft: Draft) -> None:
    returns = given.flag("centerIn")
    draft.variables |= {
        "duration_s": given.number("sessionLength") or given.number("trialLength", 300),
        "return_to_center": returns,
        "wrong_targets": not given.flag("ignoreWrongTarget"),
    }
    hold_s, timeout_s = given.number("holdTimeThres", 0.5), given.number("activeLength", 10)
    draft.set("kf_4_directions", hold_s=hold_s, timeout_s=timeout_s)
    calibration_s = given.number("calibrationLength", timeout_s)
    if trials := given.number("skipFirstNtrials"):
        draft.set("kf_4_directions", calibration_trials=trials, calibration_s=calibration_s)
    _convert_targets(given, draft)
    _convert_help(given, draft)
    given.drop_if({"inactiveLength": 0, "dwellTimeThres": hold_s, "resetCursorPos": not returns})
    states = mapping(given.left.get("target2state_task"), "target2state_task")
    if all(_STATES.get(name, -1) == state for name, state in states.items()):
        given.take("target2state_task")
    _convert_screen(given, draft)


def _convert_help(given: RaspyParams, draft: Draft) -> None:
    """Adaptation and the copilot, which in RASPy the task switches."""
    learns, applies = given.flag("enableKfAdapt"), given.flag("enableKfSync")
    draft.variables["adapt"] = learns and applies
    if learns and not applies:
        draft.note(
            f"{given.owner}: enableKfAdapt without enableKfSync, which learns but never steers "
            "by it. Adaptation is off; set 'adapt: true' for both."
        )
    if (delay := given.number("enableKfAdaptDelay", 1)) != 1:
        draft.set("kf_clda", adapt_after_s=delay)
    if (alpha := given.number("kfCopilotAlpha", 1)) < 1:
        draft.variables |= {"copilot": "bundled", "copilot_strength": round(1 - alpha, 6)}
        draft.note(
            f"RASPy's copilot, at kfCopilotAlpha = {alpha}. Synaptick's bundled one takes its "
            "place, and adds its push to the user's whole step."
        )
    else:
        given.take("copilot_kf_state")


def _convert_targets(given: RaspyParams, draft: Draft) -> None:
    listed = mapping(given.take("targetsInfo", _DEFAULT_TARGETS), "targetsInfo")
    # `still` is the centre, where the cursor rests. It is no part of the ring.
    listed = {name: each for name, each in listed.items() if "still" not in (name, each)}
    try:
        pairs = [as_list(each) for each in listed.values()]
        places = [complex(*as_list(place)) for place, _ in pairs]
        sizes = [float(side) for _, size in pairs for side in as_list(size)]
        distance = round(sum(map(abs, places)) / len(places), 3)
        other_sizes = [float(side) for side in as_list(given.take("defaultTargetSize"))]
        diameter = sizes[0]
    except (TypeError, ValueError, ZeroDivisionError, IndexError):
        draft.note(f"{given.owner}: targetsInfo = {shown(listed)} is no list of places and sizes.")
        return
    if given.flag("useRandomTargetPos"):
        draft.set("kf_4_directions", random_targets=True)
        diameter = (other_sizes or sizes)[0]
    count = min((2, 4, 8), key=lambda n: (abs(n - len(places)), -n))
    draft.variables |= {"targets": count, "target_diameter": diameter}
    draft.set("kf_4_directions", target_distance=distance)
    first: complex = distance
    if count == 2:
        upright = abs(places[0].imag) > abs(places[0].real)
        draft.variables["axis"] = "vertical" if upright else "horizontal"
        first = distance * 1j if upright else distance
    ring = [first * 1j ** (4 * n / count) for n in range(count)]
    on_ring = all(any(abs(spot - place) < 0.01 for place in places) for spot in ring)
    if not on_ring or len(listed) != count:
        draft.note(
            f"{given.owner}: the targets {', '.join(map(str, listed))}, as they were placed. There "
            f"are {count}, evenly spaced at {distance} from the centre."
        )
    if sides := sorted({*sizes, *other_sizes} - {diameter}):
        draft.note(f"{given.owner}: target sizes of {shown(sides)}. Every one is {diameter} wide.")
    if not given.flag("useCircleTargets"):
        draft.note(f"{given.owner}: square targets. They are circles of the same width.")


def convert_prompts(given: RaspyParams, draft: Draft) -> None:
    prompt_s, rest_s = given.number("activeLength", 10), given.number("inactiveLength", 2)
    states = mapping(given.take("action2state_task"), "action2state_task") or _STATES
    tested = given.take("testedAction", _LABELS[:4])
    words: dict[str, Any] = {}
    for action in map(str, tested if isinstance(tested, dict | tuple) else as_list(tested)):
        state: Any = states.get(action)
        if state in range(len(_LABELS)) and _LABELS[int(state)] not in words:
            words[_LABELS[int(state)]] = action
        else:
            draft.note(
                f"{given.owner}: the prompt '{action}', with the label {state}. There is one "
                "prompt for each of the labels 0 to 4."
            )
    length_s, block_s = given.number("sessionLength", 300), len(words) * (prompt_s + rest_s)
    blocks = max(1, round(length_s / block_s)) if block_s > 0 and math.isfinite(length_s) else 1
    draft.variables |= {"prompt_s": prompt_s, "rest_s": rest_s, "blocks": blocks}
    draft.set("prompts", words=words)
    if blocks * block_s != length_s:
        draft.note(
            f"{given.owner}: sessionLength = {length_s}. The session lasts {blocks} whole blocks, "
            f"which is {blocks * block_s:g} s."
        )
    given.drop_if({"resetCursorPos": True, "softmaxThres": 0})
    _convert_screen(given, draft)


def _convert_screen(given: RaspyParams, draft: Draft) -> None:
    if given.flag("fullScreen"):
        draft.variables["fullscreen"] = True
    given.take("yamlName")  # The file's own name, by which RASPy reads it again.
    given.drop_if(_HARMLESS)
    if not given.left.get("assist"):
        given.take("assistMode")
    if look := [key for key in given.left if _LOOK.fullmatch(key)]:
        draft.note(f"{given.owner}: the look of the screen ({', '.join(look)}).")
        given.left = {key: value for key, value in given.left.items() if key not in look}
