from dataclasses import replace

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from modules.copilot.policy import PolicyRunner
from SJtools.copilot.checkpoint import TrainingPlan
from SJtools.copilot.env import CopilotEnv
from SJtools.copilot.learner import (
    CopilotVecEnv,
    build_learner,
    export_policy,
    learner_arrays,
    restore_arrays,
    warm_start,
)
from SJtools.copilot.rewards import read_reward
from SJtools.copilot.settings import EnvSettings, live_task

PLAN = TrainingPlan(EnvSettings(), read_reward(), 32, n_envs=2, n_steps=16, batch_size=32, lr=0.02)
VXY = replace(EnvSettings(), action="vxy", split_velocity=False, target_end=False)


@pytest.mark.parametrize(
    "settings", [EnvSettings(), VXY, replace(live_task(), action="guide", decoder="stand_in")]
)
def test_gymnasium_accepts_the_environment(settings):
    check_env(CopilotEnv(settings), skip_render_check=True)


def test_episodes_are_cut_short_and_start_again(monkeypatch):
    monkeypatch.setattr("SJtools.copilot.learner.EPISODE_TICKS", 3)
    env = CopilotVecEnv(VXY, read_reward(), 2)
    env.reset()
    steps = [env.step(np.ones((2, 3))) for _ in range(3)]
    assert [done.all() for _, _, done, _ in steps] == [False, False, True]
    seen, _, _, infos = steps[-1]
    assert not seen[:, :2].any() and infos[0]["TimeLimit.truncated"]
    np.testing.assert_allclose(infos[0]["terminal_observation"][:2], 3 * 0.015, rtol=1e-6)


@pytest.mark.parametrize("plan", [PLAN, replace(PLAN, settings=VXY, lstm_size=0)])
def test_the_exported_policy_acts_as_the_learner_and_a_warm_start_does(plan):
    trained, warm = build_learner(plan).learn(32), build_learner(replace(plan, seed=5))
    policy = export_policy(trained, plan.settings.policy_spec())
    warm_start(warm, policy)
    observations = np.random.default_rng(0).normal(size=(60, *trained.observation_space.shape))
    for learner in (trained, warm):
        runner, memory = PolicyRunner(policy), None
        for observation in observations.astype(np.float32):
            action, memory = learner.predict(observation, memory, deterministic=True)
            np.testing.assert_allclose(runner.act(observation), action, atol=1e-5, rtol=0)
        assert np.abs(action).max() > 0.01


def test_weights_and_moments_are_restored():
    saved, fresh = learner_arrays(build_learner(PLAN).learn(32)), build_learner(PLAN, 32)
    restore_arrays(fresh, saved)
    assert saved["adam/0/exp_avg"].any()
    np.testing.assert_equal(learner_arrays(fresh), saved)
