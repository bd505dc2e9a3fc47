"""The arrays that define a Kalman filter, and the `*_kf.npz` files that hold them."""

import math
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.format_version import VERSION_KEY, check_version
from main.support.npz import read_npz, write_npz

FORMAT_VERSION = 1

STATE_SIZE = 7
"""x = [px, py, v_right, v_left, v_up, v_down, 1]."""
VELOCITIES = slice(2, 6)
VELOCITY_LEFT_AFTER_1_S = 0.825**5
DEFAULT_GAIN = 0.5

STATISTICS = ("R", "S", "T", "EBS")
KEYS = (*STATISTICS, "S_k", "K_k", "A", "W")
DECODER_KEY = "decoder_sha256"
_ADVICE = "Give a Kalman filter that training or a session saved."

KalmanArrays = dict[str, NDArray]
"""float64 R (7, 7), S (H, 7), T (H, H), their weight EBS (), the covariance S_k (7, 7), the gain
K_k (7, H), A (7, 7) and W (7, 7), for H hidden units."""


def transition(dt: float, gain: float = DEFAULT_GAIN) -> NDArray:
    """A (7, 7) for ticks of `dt` seconds. A velocity of 1 moves `gain` workspace units a second."""
    A = np.diag([1.0, 1.0, *[VELOCITY_LEFT_AFTER_1_S**dt] * 4, 1.0])
    A[0, 2:4] = A[1, 4:6] = gain * dt, -gain * dt
    return A


def tick_of(arrays: Mapping[str, NDArray]) -> float | None:
    """The tick (s) that a filter's A was made for, and its EBS counts; None if A does not tell."""
    left = float(arrays["A"][2, 2])
    return math.log(left, VELOCITY_LEFT_AFTER_1_S) if 0 < left < 1 else None


def reweighted(arrays: Mapping[str, NDArray], samples: float) -> KalmanArrays:
    """The same filter, with statistics that weigh as much as `samples` ticks of adaptation."""
    scale = samples / arrays["EBS"]
    return {**arrays, **{key: np.asarray(arrays[key] * scale) for key in STATISTICS}}


def checked(arrays: Mapping[str, NDArray], source: object = "The Kalman filter") -> KalmanArrays:
    """float64 copies of a filter's arrays, or an `InputError` that names `source`."""
    found = {key: np.asarray(arrays[key]) for key in KEYS if key in arrays}
    if problem := _layout_problem(found):
        raise InputError(f"{source} {problem}. Use one saved by training or by a session.")
    copies = {key: np.array(array, np.float64, order="C") for key, array in found.items()}
    if problem := _value_problem(copies):
        raise InputError(f"{source} is damaged: {problem}. Use another copy, or train again.")
    return copies


def _layout_problem(arrays: KalmanArrays) -> str | None:
    if missing := [key for key in KEYS if key not in arrays]:
        return f"lacks the arrays {', '.join(missing)}"
    hidden = max(1, len(np.atleast_1d(arrays["T"])))
    shapes = {
        "S": (hidden, STATE_SIZE),
        "T": (hidden, hidden),
        "EBS": (),
        "K_k": (STATE_SIZE, hidden),
    }
    for key, array in arrays.items():
        shape = shapes.get(key, (STATE_SIZE, STATE_SIZE))
        if array.shape != shape or array.dtype.kind not in "fiu":
            return f"has {key} as {array.dtype} {array.shape}, not real numbers of shape {shape}"
    return None


def _value_problem(arrays: KalmanArrays) -> str | None:
    for key, array in arrays.items():
        if not np.isfinite(array).all():
            return f"{key} holds values that are not finite"
    if arrays["EBS"] <= 0:
        return "EBS is not positive"
    if arrays["R"][:2].any() or arrays["S"][:, :2].any():
        return "its statistics depend on the cursor's position"
    sums = np.block([[arrays["R"], arrays["S"].T], [arrays["S"], arrays["T"]]])
    for name, matrix in {"R, S and T": sums, "S_k": arrays["S_k"], "W": arrays["W"]}.items():
        slack = 1e-5 * np.abs(matrix).max()
        if np.abs(matrix - matrix.T).max() > slack or np.linalg.eigvalsh(matrix)[0] < -slack:
            return f"{name} cannot be a covariance"
    return None


def load_kalman(path: Path) -> KalmanArrays:
    """Read a `*_kf.npz`. One without a format version, as RASPy writes them, is version 1."""
    arrays = read_npz(path, _ADVICE, only=(*KEYS, VERSION_KEY))
    if VERSION_KEY in arrays:
        check_version(arrays[VERSION_KEY].tolist(), FORMAT_VERSION, path)
    return checked(arrays, path)


def decoder_of(path: Path) -> bytes | None:
    """The digest of the weights that a `*_kf.npz` was saved beside; None if it does not say."""
    stored = read_npz(path, _ADVICE, only=[DECODER_KEY])
    return stored[DECODER_KEY].tobytes() if stored else None


def owned_by(decoder_digest: bytes) -> dict[str, NDArray]:
    """What a `*_kf.npz` holds to name its decoder."""
    return {DECODER_KEY: np.frombuffer(decoder_digest, np.uint8)} if decoder_digest else {}


def same_statistics(first: KalmanArrays, second: KalmanArrays) -> bool:
    """Whether two filters were fitted to the same hidden states, however they are weighted."""
    ours, theirs = (arrays["S"] / arrays["EBS"] for arrays in (first, second))
    return ours.shape == theirs.shape and bool(np.allclose(ours, theirs))


def save_kalman(path: Path, arrays: Mapping[str, NDArray], decoder_digest: bytes = b"") -> None:
    """Write a `*_kf.npz`, with the `digest` of the weights whose hidden states it decodes."""
    stored = {VERSION_KEY: np.array(FORMAT_VERSION)} | {key: arrays[key] for key in KEYS}
    write_npz(path, stored | owned_by(decoder_digest))
