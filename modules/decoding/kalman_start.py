"""The Kalman filter that a session starts from, fitted to the session's tick."""

import math
from dataclasses import dataclass
from pathlib import Path

from modules.decoding.bundle import DecoderBundle
from modules.decoding.kalman_state import (
    VELOCITY_LEFT_AFTER_1_S,
    KalmanArrays,
    checked,
    decoder_of,
    load_kalman,
    reweighted,
    same_statistics,
    tick_of,
    transition,
)


@dataclass(frozen=True, eq=False)
class KalmanStart:
    """A filter as it was stored, by training or by an earlier session."""

    arrays: KalmanArrays
    doubt: str = ""
    """Why it may not belong to the decoder, as the rest of a sentence about its file."""

    @classmethod
    def load(cls, bundle: DecoderBundle, folder: Path, state: Path | None) -> "KalmanStart":
        """The filter in the file `state`, or else that of `bundle`, the decoder in `folder`."""
        trained = checked(bundle.kalman, f"The Kalman filter of {folder}")
        if state is None:
            return cls(trained)
        arrays, owner = load_kalman(state), decoder_of(state)
        if owner is None and not same_statistics(arrays, trained):
            return cls(arrays, "does not say which decoder it was learnt with")
        if owner not in (None, bundle.weights.digest()):
            return cls(arrays, "was learnt with another decoder")
        return cls(arrays)

    def for_ticks(
        self, dt: float, gain: float, weight_s: float | None, observation_s: float | None
    ) -> KalmanArrays:
        """Its arrays for ticks of `dt` seconds, with statistics that weigh as `weight_s` seconds.

        The stored noise is that of a step of `observation_s`. In a shorter tick the intention
        wanders less, and the window is only part of an observation, since the last one was much
        the same. The gain depends only on the ratio of those two noises, so W takes both factors.
        Without `observation_s`, a tick of any length counts as one step, as in RASPy.
        """
        arrays = {**self.arrays, "A": transition(dt, gain)}
        if observation_s is not None:
            left, usually = VELOCITY_LEFT_AFTER_1_S**dt, VELOCITY_LEFT_AFTER_1_S**observation_s
            wandering, observations = (1 - left**2) / (1 - usually**2), (1 - left) / (1 - usually)
            arrays["W"] = arrays["W"] * (wandering * observations)
            stored_dt = tick_of(self.arrays)
            if weight_s is None and stored_dt and not math.isclose(stored_dt, dt, rel_tol=1e-3):
                weight_s = float(arrays["EBS"]) * stored_dt
        return arrays if weight_s is None else reweighted(arrays, weight_s / dt)
