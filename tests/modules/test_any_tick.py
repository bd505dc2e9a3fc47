"""The same EEG gives nearly the same path, adaptation and belief, however long the tick."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from main.run import RunOptions, run_session
from main.session import open_session
from modules.decoding.kalman_state import load_kalman

SECONDS, COMMON_US = 12, 200_000
# The copilot only watches, since one that takes hold a tick sooner sets the cursor far apart.
# So does a wrong selection that ends a trial a tick sooner.
SETTINGS = ["seed=0", "copilot=bundled", "copilot_strength=0", "wrong_targets=false"]
ADAPTING = ["adapt=true", "kf_clda.prior_weight_s=10"]


def play(folder, dt_us):
    options = RunOptions(SECONDS, fast=True, inline=True, headless=True, out=folder)
    result = run_session("demo/playback", [*SETTINGS, *ADAPTING, f"dt={dt_us}"], options)
    assert result.status == "completed", result.error
    every = COMMON_US // dt_us
    first, last = (load_kalman(folder / name) for name in ("init_kf.npz", "final_kf.npz"))
    learnt = last["S"] / last["EBS"] - first["S"] / first["EBS"]
    return open_session(folder)["task"][every - 1 :: every], learnt, last["EBS"] * dt_us / 1e6


def test_a_tick_for_every_sample_decodes_as_the_default_tick_does(tmp_path):
    usual, learnt, weight_s = play(tmp_path / "usual", 50_000)
    short, short_learnt, short_weight_s = play(tmp_path / "short", 8_000)
    for name in ("decoded_pos", "copilot_charges"):
        assert np.abs(usual[name]).max() > 0.5
        assert_allclose(short[name], usual[name], atol=0.05, err_msg=name)
    assert weight_s > 15
    assert short_weight_s == pytest.approx(weight_s, abs=0.2)
    assert np.linalg.norm(short_learnt - learnt) < 0.1 * np.linalg.norm(learnt)
