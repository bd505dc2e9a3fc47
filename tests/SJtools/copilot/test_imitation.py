import numpy as np
import pytest

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.support.locations import BUNDLED_MODELS
from modules.copilot import actions
from modules.copilot.policy import Policy, PolicyRunner, bundled_policy
from SJtools.copilot import imitation
from SJtools.copilot.settings import EnvSettings, ring_layout
from SJtools.copilot.test import evaluate_bayes, evaluate_policy

SEED = 9001


def bundled_score(settings, trials):
    return evaluate_policy(bundled_policy(settings.layout), settings, trials, SEED)


def test_the_reference_policy_is_sure_and_quick_and_beats_bayes():
    score = bundled_score(EnvSettings(), 300)
    assert score.success >= 0.96
    assert score.ticks_to_hit <= 226
    assert score.hits_per_min > evaluate_bayes(EnvSettings(), 300, SEED).hits_per_min


def test_the_reference_policy_needs_a_user_who_aims():
    assert bundled_score(EnvSettings(decoder="random"), 1000).success <= 0.2


def test_the_reference_policy_lets_the_user_change_their_mind():
    assert bundled_score(EnvSettings(change_of_mind=1.0), 200).success >= 0.9


@pytest.mark.parametrize("model", ["kf-4-directions", "kf-8-directions-gaze"])
def test_the_live_models_have_a_bundled_policy(model):
    settings = ["copilot=bundled", "decoder=bundled"]
    graph = build_graph(load_model(BUNDLED_MODELS / "exp" / f"{model}.yaml", settings))
    assert "copilot" in {node.name for node in graph.nodes}


def test_an_exported_policy_gives_the_charges_that_torch_does():
    torch = pytest.importorskip("torch")
    from SJtools.copilot.imitation_learner import HIDDEN, GoalNetwork

    torch.manual_seed(0)
    spec = EnvSettings(temperature=imitation.TEMPERATURE).policy_spec()
    network = GoalNetwork(spec)
    seen = torch.randn(200, 1, actions.observation_size(spec))
    with torch.no_grad():
        logits, _ = network(seen, (torch.zeros(1, 1, HIDDEN), torch.zeros(1, 1, HIDDEN)))
    runner = PolicyRunner(network.export(spec, sharpness=2.5))
    charges = [actions.charges(runner.act(row), spec.temperature) for row in seen[:, 0].numpy()]
    np.testing.assert_allclose(charges, (2.5 * logits[:, 0]).softmax(dim=1), atol=1e-5)


def test_training_repeats_from_its_seed_and_overwrites_nothing(tmp_path, capsys):
    pytest.importorskip("torch")
    command = ["-live_task", "-targets", "4", "-rounds", "2", "-out"]
    for name in "ab":
        imitation.main([*command, str(tmp_path / name)])
    first, second = (Policy.load(tmp_path / name) for name in "ab")
    assert first.spec.layout.matches(ring_layout(4, 0.7))
    np.testing.assert_array_equal(first.lstm.weight_hh, second.lstm.weight_hh)
    assert imitation.main([*command, str(tmp_path / "a")]) == 2
    assert "is not empty" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "outward"),
    [
        ("-targets 4 -target_distance 0.6", ring_layout(4, 0.6).outward),
        ("-extra_targets_yaml near.yaml", [(0.15, 0)]),
    ],
)
def test_it_trains_for_any_layout_that_a_session_may_refuse(tmp_path, monkeypatch, flags, outward):
    pytest.importorskip("torch")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "near.yaml").write_text("targets: [[0.15, 0]]")
    assert imitation.main(f"-live_task {flags} -rounds 2 -out policy".split()) == 0
    np.testing.assert_allclose(Policy.load(tmp_path / "policy").spec.layout.outward, outward)
