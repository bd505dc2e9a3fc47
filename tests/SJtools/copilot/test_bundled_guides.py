from dataclasses import replace

import pytest

from modules.copilot.policy import bundled_policy
from SJtools.copilot.settings import live_task, ring_layout
from SJtools.copilot.test import evaluate, evaluate_policy, unaided

SEED = 9001
TASK = replace(
    live_task(), decoder="stand_in", wrong_targets=True, target_size=0.4, center_out_back=False
)


@pytest.mark.parametrize(
    ("targets", "axis"), [(8, "horizontal"), (4, "horizontal"), (2, "horizontal"), (2, "vertical")]
)
def test_they_select_more_and_more_surely_than_synthetic_users_alone(targets, axis):
    task = replace(TASK, layout=ring_layout(targets, 0.7, axis))
    policy = bundled_policy(task.layout)
    assert policy.lstm and policy.layers[-1][0].any()
    helped, alone = evaluate_policy(policy, task, 500, SEED), evaluate(unaided, task, 500, SEED)
    assert helped.net_per_min > alone.net_per_min + 1
    assert helped.selection_accuracy > 0.65


def test_they_need_a_user_who_aims():
    task = replace(TASK, decoder="aimless")
    assert evaluate_policy(bundled_policy(task.layout), task, 300, SEED).selection_accuracy < 0.2
