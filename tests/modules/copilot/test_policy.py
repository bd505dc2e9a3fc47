import json

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.special import softmax

from main.support.errors import InputError
from modules.copilot import actions
from modules.copilot.policy import Policy, PolicyRunner


def test_the_runner_equals_torch_after_saving_and_loading(random_policy, tmp_path):
    torch = pytest.importorskip("torch")
    policy = random_policy()
    policy.save(tmp_path)
    seen = np.random.default_rng(1).uniform(-1, 1, (500, 7)).astype(np.float32)
    lstm = torch.nn.LSTM(7, 8).requires_grad_(False)
    for parameter, array in zip(lstm.parameters(), [*policy.lstm, np.zeros(32)], strict=True):
        parameter.copy_(torch.tensor(array))
    first, last = ([torch.tensor(array) for array in layer] for layer in policy.layers)
    linear = torch.nn.functional.linear
    expected = linear(linear(lstm(torch.tensor(seen))[0], *first).tanh(), *last).clamp(-1, 1)

    loaded = Policy.load(tmp_path)
    assert loaded.spec == policy.spec
    runner = PolicyRunner(loaded)
    found = [runner.act(observation) for observation in seen]
    assert_allclose(found, expected.numpy(), atol=1e-5, rtol=0)
    runner.reset()
    assert_array_equal(runner.act(seen[0]), found[0])


def test_the_action_rules(random_policy):
    action = np.array([[-1, 0, 3.0]])
    assert_allclose(actions.charges(action, 0.5), [softmax([0, 1, 2])])
    places = np.array([[0.3, 0.4], [-0.1, 0]])
    pull = actions.pull(np.array([0.26, 0.02]), np.zeros(2), places)
    assert_allclose(pull, [0.2, 0.4])
    assert_allclose(actions.blend(np.array([1, 0, 0.5]), np.array([0, 4]), 2), [1.5, 1])
    seen = actions.observe(np.array([1, 2]), np.array([-3, 4]), True, random_policy().spec)
    assert seen.tolist() == [1, 2, 0, 3, 4, 0, 1]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"format_version": 3}, "Update Synaptick"),
        ({"temperature": 0}, r"policy\.json is damaged: 'temperature' should be .*, not 0"),
        ({"dt_s": "fast"}, r"policy\.json is damaged: 'dt_s' should be a number, not .fast"),
        ({"target_end": False}, "shapes"),
        ({"layout": [[0.7, 0]]}, "shapes"),
        ({"layout": 3}, "damaged"),
    ],
)
def test_a_wrong_description_is_refused(random_policy, tmp_path, change, message):
    random_policy().save(tmp_path)
    path = tmp_path / "policy.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | change))
    with pytest.raises(InputError, match=message):
        Policy.load(tmp_path)


@pytest.mark.parametrize("name", ["policy.json", "weights.npz"])
def test_a_cut_or_missing_file_is_named(random_policy, tmp_path, name):
    random_policy().save(tmp_path)
    path = tmp_path / name
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=f"damaged: {name}|{name} is cut short"):
        Policy.load(tmp_path)
    path.unlink()
    with pytest.raises(InputError, match=name):
        Policy.load(tmp_path)


def test_weights_that_are_not_finite_are_refused(random_policy, tmp_path):
    policy = random_policy()
    policy.lstm.bias[3] = np.nan
    policy.save(tmp_path)
    with pytest.raises(InputError, match="not finite"):
        Policy.load(tmp_path)
