"""The codes for directions and trial states that sessions store."""

from enum import IntEnum, IntFlag

CLASSES = ("right", "left", "up", "down")
"""The order of a decoder's logits and of the Kalman filter's four velocities."""
REST = "rest"
LABELS = (*CLASSES, REST)
"""What a trial of a recording can be labelled as."""

CLASS_DIRECTIONS = {"right": (1, 0), "left": (-1, 0), "up": (0, 1), "down": (0, -1)}


class Cue(IntEnum):
    """`state_task`: what the participant is asked for."""

    NONE = -1
    LEFT = 0
    RIGHT = 1
    UP = 2
    DOWN = 3
    STILL = 4
    LEFT_UP = 5
    LEFT_DOWN = 6
    RIGHT_UP = 7
    RIGHT_DOWN = 8


CLASS_CUES = {name: Cue[name.upper()] for name in CLASSES}


class Link(IntEnum):
    """`link_status`: how a source stands with its device."""

    STREAMING = 0
    CONNECTING = 1
    SILENT = 2
    UNPLUGGED = 3


class ChannelFault(IntFlag):
    """`channel_faults`: what is wrong with a channel. 0 means nothing."""

    RAILED = 1
    FLAT = 2
    SPIKE = 4
    SWING = 8
    MUSCLE = 16
    MUTED = 32
    """By the operator. The other bits still tell how the channel is doing."""


class Hold(IntEnum):
    """`decoder_hold`: why the task waits, although EEG is arriving."""

    NONE = 0
    BAD_ELECTRODES = 1
    BRIDGED = 2
    EXCHANGED = 3
    FAINT = 4
    STRONG = 5
    UNLIKE = 6


class GameState(IntEnum):
    """`game_state`: a character code. Upper case ends a trial."""

    MOVING = ord("n")
    HOLDING = ord("h")
    HIT = ord("H")
    ON_WRONG_TARGET = ord("w")
    WRONG_TARGET_SELECTED = ord("W")
    TIMED_OUT = ord("T")


TRIAL_ENDINGS = frozenset({GameState.HIT, GameState.WRONG_TARGET_SELECTED, GameState.TIMED_OUT})
OUTCOME_NAMES: dict[int, str] = {
    GameState.HIT.value: "hit",
    GameState.TIMED_OUT.value: "timeout",
    GameState.WRONG_TARGET_SELECTED.value: "wrong_target",
}
"""As events and markers call them."""


SAMPLE_AGE_KEY = "sample_age_ms"
"""A display's fact, and a summary's key: how old samples were when their whole effect was shown."""
