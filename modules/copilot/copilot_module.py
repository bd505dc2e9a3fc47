"""The copilot as a stage of the loop, between the decoder and the task."""

import math
import struct
from functools import partial
from pathlib import Path
from typing import Any, Literal, get_args

from main.api import InputError, Module, Tick, ValueIn, ValueOut, param
from modules.copilot.guide import DEFAULT_SURENESS
from modules.copilot.pilot import GuidePilot, PolicyPilot
from modules.copilot.policy import BUNDLED_POLICIES, Policy, policies_in
from modules.copilot.scene import TargetLayout, TaskRules
from modules.decoding.kalman_state import DEFAULT_GAIN
from modules.decoding.origin import DecoderOrigin
from modules.labels import CLASSES
from modules.task.contract import require_task_inputs
from modules.task.targets import Axis, ring_of_targets

SCORE_DOUBT = 0.25
"""Scores are not calibrated, so this share of them is taken to be noise."""


def bundled_policies() -> Path:
    return BUNDLED_POLICIES


class Copilot(Module):
    """Work out which target the user wants, and once it is sure, carry the cursor there.

    It knows where targets can be. No input tells it which is cued, or that the cursor is on it.
    """

    policy: Path | Literal["none", "bayes"] = param(
        "none",
        "A trained policy's folder, 'bundled', 'bayes' (needs no training) or 'none'.",
        named_paths={"bundled": bundled_policies},
    )
    strength: float = param(1.0, "Scales the push: 0 is no help.", ge=0, le=1, live=True)
    sureness: float = param(
        DEFAULT_SURENESS,
        "The belief in a target that lets the cursor onto it.",
        gt=0,
        le=0.99,
        live=True,
    )
    max_targets: int = param(
        8, "The most outward targets that 'bayes' has room for.", ge=1, le=1000
    )

    cursor_step = ValueIn(
        2, help="The user's step in this tick, in workspace units.", per_tick=True
    )
    decoder_output = ValueIn(
        help="The evidence. Without it, the user's step is the evidence.", optional=True
    )
    kf_moving = ValueIn(1, help="Near 0, the user rests: no evidence.", optional=True, default=1)
    decoder_ready = ValueIn(1, help="While 0, there is no push.", optional=True, default=1)
    decoder_returns = ValueIn(1, help="When it rises, the bias is learnt afresh.", optional=True)
    signal_ok = ValueIn(1, help="While 0, there is no push.", optional=True, default=1)
    decoded_pos = ValueIn(2, help="The cursor; its `info` has the `targets`.", feedback=True)
    trial_ended = ValueIn(
        1, help="1 when a trial ends, however it ends.", feedback=True, per_tick=True
    )

    copilot_step = ValueOut(
        2, help="What the copilot adds to the user's step, in workspace units.", per_tick=True
    )
    copilot_charges = ValueOut(
        None, help="The belief in, or pull of, each outward target and the centre; then zeros."
    )

    @property
    def switched_off(self) -> bool:
        return self.policy == "none"

    def prepare(self) -> None:
        self._policies = policies_in(self.policy) if isinstance(self.policy, Path) else []
        counts = [len(policy.spec.layout.outward) for policy in self._policies]
        self.copilot_charges.declare(max(counts, default=self.max_targets) + 1)
        self.facts["copilot"] = "trained" if self._policies else self.policy
        self._first_sureness = self.sureness

    def check(self) -> None:
        layout = TargetLayout.of(self.decoded_pos.spec.info.get("targets", ()))
        if not layout.outward:
            raise InputError(
                "A copilot must know where targets can be, and this task has no fixed places for "
                "them. Turn off random_targets, or use --set copilot=none."
            )
        fitting = [policy for policy in self._policies if policy.spec.layout.matches(layout)]
        if self._policies and not fitting:
            raise InputError(_other_layout(self._policies, layout))
        if len(layout.positions) > self.copilot_charges.spec.shape[0]:
            raise InputError(
                f"The task has {len(layout.outward)} targets. Make max_targets at least that."
            )
        self._policies = sorted(fitting, key=lambda p: abs(p.spec.dt_s - self.context.dt))[:1]
        require_task_inputs(self, ("decoded_pos", "trial_ended"))
        waits = all(policy.spec.action == "guide" for policy in self._policies)
        if self.sureness != self._first_sureness and not waits:
            raise InputError(
                "sureness can have no effect, since this policy never waits until it is sure. "
                "'bayes' and the bundled policies do."
            )

    def setup(self) -> None:
        dt = self.context.dt
        self._full_step = self.cursor_step.spec.info.get("full_speed_step", DEFAULT_GAIN * dt)
        self._most_ticks = self.cursor_step.spec.info.get("most_ticks", 1)
        self._longest_s = self._most_ticks * dt
        evidence = self.decoder_output
        origin = DecoderOrigin.of(evidence.spec) if evidence.connected else None
        # One class has no other to be weighed against.
        self._origin = origin if origin and len(origin.classes) > 1 else None
        self._pilot = self._new_pilot()
        self._charges: Any = self._pilot.charges.data
        shown = self.copilot_charges.numbers
        self._show = partial(struct.pack_into, f"{len(self._charges)}{shown.format}", shown, 0)
        self._returns = 0.0

    def changed(self, name: str) -> None:
        self._pilot.adjust(self.sureness, self.strength)

    def changed_elsewhere(self, node: str, name: str, value: Any) -> None:
        gain = self.cursor_step.spec.info.get("live_gain", {})
        if (node, name) == (gain.get("node"), "gain"):
            self._full_step = (value or gain["default"]) * self.context.dt

    def _new_pilot(self) -> PolicyPilot | GuidePilot:
        policy = self._policies[0] if self._policies else None
        if policy and policy.spec.action != "guide":
            return PolicyPilot(policy, self.strength)
        scene = TaskRules.of(
            self.decoded_pos.spec.info, self._origin.classes if self._origin else ()
        )
        return GuidePilot(scene, self.sureness, self.strength, policy)

    def step(self, tick: Tick) -> None:
        (x, y), (step_x, step_y) = self.decoded_pos.numbers, self.cursor_step.numbers
        push, ended = self.copilot_step.numbers, self.trial_ended.numbers[0]
        if ended:
            # The task may now put the cursor back, so its last position is no guide.
            self._pilot.end_trial()
        running = not (ended or self.switched_off or tick.paused)
        decoding = self.signal_ok.numbers[0] and self.decoder_ready.numbers[0]
        # One NaN would stay in the copilot's memory for the rest of the session.
        if not (running and decoding and math.isfinite(x + y + step_x + step_y)):
            push[0] = push[1] = self.copilot_charges.array[:] = 0
            return
        elapsed = min(tick.elapsed, self._longest_s)
        ticks = min(round(tick.elapsed / self.context.dt), self._most_ticks) or 1
        full_step = ticks * self._full_step
        if isinstance(self._pilot, GuidePilot):
            moving = self.kf_moving.numbers[0]
            self._pilot.moving = moving if math.isfinite(moving) else 0.0
            if self.decoder_returns.numbers[0] > self._returns:
                # The bias was learnt from EEG that has passed, such as that of idling.
                self._returns = self.decoder_returns.numbers[0]
                self._pilot.forget_bias()
            if self._origin:
                self._pilot.probabilities = self._probabilities(self._origin)
        push[0], push[1] = self._pilot.push((x, y), (step_x, step_y), full_step, elapsed)
        self._show(*self._charges)

    def _probabilities(self, origin: DecoderOrigin) -> list[float]:
        shares: list[float] = self.decoder_output.numbers.tolist()
        if origin.output == "probabilities" and math.isfinite(sum(shares)):
            return shares
        shares = origin.probabilities(shares).tolist()
        noise = SCORE_DOUBT * sum(shares) / len(origin.classes)
        return [
            (1 - SCORE_DOUBT) * share + noise * (name in origin.classes)
            for name, share in zip(CLASSES, shares, strict=True)
        ]


def _other_layout(policies: list[Policy], layout: TargetLayout) -> str:
    known = " or ".join(dict.fromkeys(_describe(policy.spec.layout) for policy in policies))
    flags = "-extra_targets_yaml TARGETS.yaml"
    if ring := _ring(layout):
        flags = f"-targets {len(layout.outward)} -target_distance {ring[0]:g}"
        flags += " -axis vertical" * (ring[1] == "vertical")
    return (
        f"The policy was trained for {known}, but this task has {_describe(layout)}. "
        "Use --set copilot=bayes, which needs no training, or train a policy with: "
        f"python -m SJtools.copilot.train -live_task -action guide {flags} -out my_copilot"
    )


def _describe(layout: TargetLayout) -> str:
    count, ring = len(layout.outward), _ring(layout)
    if not ring:
        return f"{count} targets in a layout of its own"
    return f"{count} targets at distance {ring[0]:g}" + f" on the {ring[1]} axis" * (count == 2)


def _ring(layout: TargetLayout) -> tuple[float, Axis] | None:
    """The distance and axis, if the layout is one of the centre-out task's."""
    count = len(layout.outward)
    if count not in (2, 4, 8) or not (distance := math.hypot(*layout.outward[0])):
        return None
    for axis in get_args(Axis):
        ring = [target.position for target in ring_of_targets(count, distance, 0, axis=axis)]
        if layout.matches(TargetLayout.of(ring)):
            return distance, axis
    return None
