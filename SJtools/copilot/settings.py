"""Everything that defines a simulated task, and how a policy sees and acts on it."""

import math
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from main.support.errors import InputError
from main.support.yaml_file import read_yaml
from modules.copilot.guide import DEFAULT_SURENESS
from modules.copilot.policy import Action, PolicySpec
from modules.copilot.scene import StoredLayout, TargetLayout
from modules.task.center_out import CenterOutRules
from modules.task.targets import WORKSPACE_EDGE, Axis, TargetShape, ring_of_targets

MAX_TARGETS = 64
GUIDE_DECISION_S = 0.5
"""A guide steers on every tick by itself. Adjusting it seldom makes each action's worth plainer."""
TARGET_SIZES = (0.2, 0.4)


def ring_layout(count: int, distance: float, axis: Axis = "horizontal") -> TargetLayout:
    """The live task's ring of 2, 4 or 8 targets. Two lie on `axis`."""
    ring = ring_of_targets(count, distance, 0.0, axis=axis)
    return TargetLayout.of([target.position for target in ring])


@dataclass(frozen=True)
class EnvSettings:
    """The defaults are the reference environment. Lengths are in a workspace 2 across."""

    layout: StoredLayout = field(default_factory=lambda: ring_layout(8, 0.8))
    target_size: float = 0.2
    shape: TargetShape = "square"
    dt_s: float = 0.02
    hold_s: float = 2.0
    timeout_s: float = 10.0
    center_out_back: bool = True
    full_speed_step: float = 0.015
    """How far a decoded velocity of 1 moves the cursor in a tick."""
    gain: float = 0.02
    """The factor on the charges' pull in each tick."""

    decoder: str = "normal_target"
    correct_chance: float = 0.7
    still_chance: float = 0.7
    """How often `complex` and `two_peak` are right, outside the target and inside it."""
    change_of_mind: float = 0.0
    """The share of outward trials in which the user heads for another target first."""

    action: Action = "chargeTargets"
    temperature: float = 1.0
    split_velocity: bool = True
    target_end: bool = True

    wrong_targets: bool = False
    """Whether a hold on a target that is not the goal ends an outward trial."""
    two_classes: bool = False
    """Whether `stand_in` knows only the two directions in which the targets lie."""
    sureness: float = DEFAULT_SURENESS
    """With the action "guide", the belief in a target that lets the cursor onto it."""

    def __post_init__(self) -> None:
        task_rules(self)  # Refuses a task that cannot be done, or that needs no movement.
        if np.abs(self.layout.positions).max() > WORKSPACE_EDGE:
            raise InputError("A target lies outside the workspace. Keep x and y within -1 to 1.")
        if self.change_of_mind and len(self.layout.outward) < 2:
            raise InputError("A change of mind needs at least two targets. Add another.")
        if self.two_classes and not self.on_one_axis:
            raise InputError("Two classes need targets on both sides of one axis. Use -targets 2.")

    @property
    def on_one_axis(self) -> bool:
        """Whether the targets lie in two opposite directions, and no other."""
        signs = {tuple(np.sign(np.round(at, 9)).tolist()) for at in self.layout.outward}
        return signs in ({(1, 0), (-1, 0)}, {(0, 1), (0, -1)})

    def covers(self, offset: NDArray[np.float64]) -> NDArray[np.bool_]:
        """Whether points at `offset` (n, 2) from a target's middle are on it, edge included."""
        return task_rules(self).covers(offset)

    def ticks(self, seconds: float) -> int:
        """The first whole number of ticks that lasts `seconds`."""
        return math.ceil(round(seconds / self.dt_s, 7))

    @property
    def action_size(self) -> int:
        return self.policy_spec().action_size

    @property
    def decision_ticks(self) -> int:
        """For how many ticks a policy's action stands."""
        return self.ticks(GUIDE_DECISION_S) if self.action == "guide" else 1

    def policy_spec(self, training: dict[str, Any] | None = None) -> PolicySpec:
        return PolicySpec(
            layout=self.layout,
            action=self.action,
            temperature=self.temperature,
            split_velocity=self.split_velocity,
            target_end=self.target_end,
            dt_s=self.dt_s * self.decision_ticks,
            gain=self.gain,
            training=training or {},
        )

    def with_forms_of(self, spec: PolicySpec) -> "EnvSettings":
        """This task, seen and acted on in the way that a policy was trained to."""
        return replace(
            self,
            action=spec.action,
            temperature=spec.temperature,
            split_velocity=spec.split_velocity,
            target_end=spec.target_end,
        )

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"layout": self.layout.positions[:-1].tolist()}


def task_rules(settings: EnvSettings) -> CenterOutRules:
    """Express `settings` as the rules that the live task runs on."""
    return CenterOutRules(
        targets=settings.layout.outward,
        target_size=settings.target_size,
        hold_s=settings.hold_s,
        timeout_s=settings.timeout_s,
        shape=settings.shape,
        return_to_center=settings.center_out_back,
        wrong_targets=settings.wrong_targets,
    )


def live_task() -> EnvSettings:
    """The shipped models' task, with 8 small targets."""
    return EnvSettings(
        layout=ring_layout(8, 0.7),
        shape="round",
        dt_s=0.05,
        hold_s=0.5,
        timeout_s=24.0,
        full_speed_step=0.025,
        gain=0.015,
        wrong_targets=True,
    )


def variations(task: EnvSettings) -> list[EnvSettings]:
    """Vary `task`: large or small targets, with the cursor put back or steered back."""
    nearest = np.abs(task.layout.positions[:-1]).max(axis=1).min()
    small, large = (size if size / 2 < nearest else task.target_size for size in TARGET_SIZES)
    two = task.on_one_axis
    kinds = [(large, False, two), (large, True, False), (small, False, False), (small, True, two)]
    return [
        replace(task, target_size=size, center_out_back=back, two_classes=two_classes)
        for size, back, two_classes in kinds
    ]


def read_layout(path: Path) -> TargetLayout:
    """The outward targets in a file that holds `targets:`, a list or a mapping of `[x, y]`."""
    tree = read_yaml(path)
    listed = tree.value.get("targets") if isinstance(tree.value, dict) else None
    if listed is None or len(tree.value) > 1 or not isinstance(listed.value, list | dict):
        raise InputError(f"{path}: expected only `targets:`, with a list of positions [x, y].")
    entries = list(listed.value.values()) if isinstance(listed.value, dict) else listed.value
    if not 1 <= len(entries) <= MAX_TARGETS:
        raise InputError(f"{listed.place}: give 1 to {MAX_TARGETS} targets, not {len(entries)}.")
    points: list[list[float]] = []
    for entry in entries:
        point = entry.plain()
        if not (isinstance(point, list) and len(point) == 2 and all(map(_is_coordinate, point))):
            raise InputError(f"{entry.place}: write a target as [x, y], each from -1 to 1.")
        if point in points:
            raise InputError(f"{entry.place}: there is already a target at {point}. Remove one.")
        points.append(point)
    return TargetLayout.of(points)


def _is_coordinate(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) <= WORKSPACE_EDGE
