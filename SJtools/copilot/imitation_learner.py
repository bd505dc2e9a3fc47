"""An LSTM that learns to put its charge on the goal, in tasks that its own charges steer."""

from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor, nn

from modules.copilot.actions import observation_size
from modules.copilot.policy import LstmWeights, Policy, PolicySpec
from SJtools.copilot.batch_task import BatchTask

HIDDEN = 64
UNROLL_TICKS = 64
"""How far back gradients reach. The memory itself runs on."""
BATCH_TASKS = 64
PEAK_RATE = 0.008
INPUT_SCALE = 3.0
"""Brings observations to about unit spread."""

Memory = tuple[Tensor, Tensor]


class GoalNetwork(nn.Module):
    """Observations (ticks, n, size) to logits (ticks, n, targets + 1) of the goal."""

    def __init__(self, spec: PolicySpec) -> None:
        super().__init__()
        self.lstm = nn.LSTM(observation_size(spec), HIDDEN)
        self.mix, self.out = nn.Linear(HIDDEN, HIDDEN), nn.Linear(HIDDEN, spec.action_size)
        # Gates that start out remembering for 2 to 100 ticks let evidence add up from the start.
        keep = torch.linspace(2, 100, HIDDEN).log()
        bias = dict(self.lstm.named_parameters())["bias_ih_l0"].data
        bias[:HIDDEN], bias[HIDDEN : 2 * HIDDEN] = -keep, keep

    def forward(self, observations: Tensor, memory: Memory) -> tuple[Tensor, Memory]:
        hidden, memory = self.lstm(INPUT_SCALE * observations, memory)
        return self.out(self.mix(hidden).tanh()), memory

    def export(self, spec: PolicySpec, sharpness: float) -> Policy:
        """The policy whose charges are those played in training, while no action is clipped."""
        arrays = {name: value.numpy().copy() for name, value in self.state_dict().items()}
        lstm = LstmWeights(
            INPUT_SCALE * arrays["lstm.weight_ih_l0"],
            arrays["lstm.weight_hh_l0"],
            arrays["lstm.bias_ih_l0"] + arrays["lstm.bias_hh_l0"],
        )
        to_action = 2 * spec.temperature * sharpness
        last = (to_action * arrays["out.weight"], to_action * arrays["out.bias"])
        return Policy(spec, lstm, [(arrays["mix.weight"], arrays["mix.bias"]), last])


class ImitationLearner:
    """Plays `tasks` with the network's charges, and corrects them towards the true goals."""

    def __init__(
        self, tasks: Sequence[BatchTask], sharpness: float, rounds: int, seed: int
    ) -> None:
        torch.manual_seed(seed)
        self.network = GoalNetwork(tasks[0].spec)
        self._tasks, self._sharpness = tasks, sharpness
        self._count = sum(task.n for task in tasks)
        self._memory = (torch.zeros(1, self._count, HIDDEN), torch.zeros(1, self._count, HIDDEN))
        self._optimizer = torch.optim.AdamW(self.network.parameters(), betas=(0.9, 0.99))
        updates = rounds * -(-self._count // BATCH_TASKS)
        self._schedule = torch.optim.lr_scheduler.OneCycleLR(
            self._optimizer, PEAK_RATE, updates, pct_start=0.1, cycle_momentum=False
        )

    def play_and_learn(self) -> float:
        """One round of `UNROLL_TICKS` in every task. Returns the mean cross-entropy in nats."""
        hidden, cell = self._memory
        observations, goals = self._play()
        losses = []
        for batch in torch.randperm(self._count).split(BATCH_TASKS):
            logits, _ = self.network(observations[:, batch], (hidden[:, batch], cell[:, batch]))
            loss = nn.functional.cross_entropy(logits.flatten(0, 1), goals[:, batch].flatten())
            self._optimizer.zero_grad()
            loss.backward()
            nn.utils.clip_grad_norm_(self.network.parameters(), 1.0)
            self._optimizer.step()
            self._schedule.step()
            losses.append(loss.item())
        return float(np.mean(losses))

    @torch.no_grad()
    def _play(self) -> tuple[Tensor, Tensor]:
        observations: list[Tensor] = []
        goals: list[NDArray] = []
        edges = np.cumsum([task.n for task in self._tasks])[:-1]
        for _ in range(UNROLL_TICKS):
            seen = torch.from_numpy(np.concatenate([task.observe() for task in self._tasks]))
            observations.append(seen)
            goals.append(np.concatenate([task.goal for task in self._tasks]))
            logits, self._memory = self.network(seen[None], self._memory)
            charges = np.split((self._sharpness * logits[0]).softmax(dim=1).numpy(), edges)
            for task, share in zip(self._tasks, charges, strict=True):
                task.step_charges(share)
        return torch.stack(observations), torch.from_numpy(np.stack(goals))
