import numpy as np
import pytest

from modules.copilot.policy import LstmWeights, Policy, PolicySpec
from modules.copilot.scene import TargetLayout
from modules.task.targets import ring_of_targets


@pytest.fixture
def random_policy():
    def make(targets=8, action="chargeTargets", dt_s=0.05):
        layout = TargetLayout.of([t.position for t in ring_of_targets(targets, 0.7, 0.2)])
        spec = PolicySpec(layout, action, 0.3, True, True, dt_s, 0.3 * dt_s)
        shapes = (32, spec.observation_size), (32, 8), 32, (6, 8), 6
        shapes += (spec.action_size, 6), spec.action_size
        rng = np.random.default_rng(0)
        arrays = [rng.normal(0, 0.6, shape).astype(np.float32) for shape in shapes]
        return Policy(spec, LstmWeights(*arrays[:3]), [tuple(arrays[3:5]), tuple(arrays[5:])])

    return make
