import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from main.support.installation import install_command
from modules.copilot.policy import Policy
from SJtools.copilot import test as scoring
from SJtools.copilot import train
from SJtools.copilot.checkpoint import Checkpoint
from SJtools.copilot.training import Training

DOCUMENTED = (
    "-model=RecurrentPPO -batch_size=512 -action chargeTargets -action_param temperature 1 "
    "-obs targetEnd -softmax_type=normal_target -center_out_back -timesteps=2048"
)
SMALL = "-model=PPO -n_envs 2 -n_steps 8 -timesteps 32"


@pytest.fixture(autouse=True)
def in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_documented_commands_run_and_scoring_needs_no_torch():
    assert train.main(DOCUMENTED.split()) == 0
    (folder,) = Path("data/raspy/copilots").iterdir()
    assert (folder / "learning_curve.png").read_bytes().startswith(b"\x89PNG")
    assert Policy.load(folder).spec.training["steps_done"] == 2048
    program = (
        "import runpy, sys; sys.modules.update(torch=None, gymnasium=None);"
        "runpy.run_module('SJtools.copilot.test', run_name='__main__')"
    )
    flags = ["-center_out_back", "-softmax_type=normal_target", "-trials", "2", "-json"]
    printed = subprocess.check_output([sys.executable, "-c", program, folder, *flags])
    assert json.loads(printed).keys() >= {"success", "ticks_to_hit", "hits_per_min"}


def test_a_run_resumes_or_seeds_another_and_is_left_untouched(capsys, monkeypatch):
    monkeypatch.setenv("SDL_VIDEODRIVER", "dummy")
    Path("t.yaml").write_text("targets: [[0.5, 0.5], [-0.5, 0]]")
    task = "-extra_targets_yaml t.yaml -holdtime 0.5 -softmax_type two_peak -CS 0.9 -stillCS 0.8"
    form = "-action vx vy alpha -velReplaceSoftmax -lr_scheduler linear -no_wandb -renderTrain"
    assert train.main(f"{SMALL} {task} {form} -out a".split()) == 0
    first = Path("a/checkpoint.npz").read_bytes()
    assert train.main(["-resume", "a", "-timesteps=48", "-out", "b"]) == 0
    before, after = Checkpoint.load(Path("a")), Checkpoint.load(Path("b"))
    assert [row.steps for row in after.history] == [16, 32, 48]
    assert after.plan.settings == before.plan.settings
    assert after.arrays["adam/0/step"] == 12
    assert train.main(f"{SMALL} {task} -init b -lr 1e-9 -out c".split()) == 0
    weights = [Policy.load(Path(name)).layers[0][0] for name in "bc"]
    np.testing.assert_allclose(*weights, atol=1e-6)
    for flags in ("-resume a", "-resume a -timesteps 64 -lr 0.01", f"{SMALL} -out a"):
        assert train.main(flags.split()) == 2
    assert Path("a/checkpoint.npz").read_bytes() == first
    assert scoring.main(["a"]) == 2
    assert "for other targets" in capsys.readouterr().err


def test_a_guide_starts_as_bayes_and_its_actor_waits_for_the_critic(capsys):
    task = "-live_task -targets 2 -axis vertical"
    learning = "-action guide -n_envs 4 -n_steps 4 -timesteps 32 -critic_steps 32"
    assert train.main(f"{task} {learning} -out a".split()) == 0
    assert train.main(["-resume", "a", "-timesteps=48", "-out", "b"]) == 0
    before, after = (Policy.load(Path(name)) for name in "ab")
    assert before.lstm and not before.layers[-1][0].any() and after.layers[-1][0].any()
    scores = []
    for name in ("a", "bayes"):
        capsys.readouterr()
        flags = "-softmax_type stand_in -wrong_targets -trials 10 -json"
        assert scoring.main(f"{name} {task} {flags}".split()) == 0
        scores.append(json.loads(capsys.readouterr().out) | {"policy": None})
    assert scores[0] == scores[1] and scores[0]["net_per_min"] > 0


def test_ctrl_c_keeps_what_was_learnt(monkeypatch):
    def interrupt(self):
        if self.num_timesteps > 20:
            raise KeyboardInterrupt
        return True

    monkeypatch.setattr(Training, "_on_step", interrupt)
    assert train.main(f"{SMALL} -out a".split()) == 0
    assert Checkpoint.load(Path("a")).steps == 16


@pytest.mark.parametrize(
    ("flags", "text", "message"),
    [
        ("-softmax_type=two_peaks", "", "Did you mean 'two_peak'"),
        ("-holdtime 10", "", "cannot be completed"),
        ("-target_distance 0.1", "", "covers the centre"),
        ("-two_classes", "", "Use -targets 2"),
        ("-axis vertical", "", "Add -targets 2"),
        ("-action fly", "", "chargeTargets or vx vy alpha"),
        ("-action_param temperature nan", "", "give a number"),
        ("-resume .", "", "damaged"),
        ("-reward_type f", "hit: 1\nprogres: 1", "f:2: there is no reward term"),
        ("-reward_type f", "hit: .nan", "needs a number"),
        ("-extra_targets_yaml f", "targets:\n- [1, 0]\n- [2, 0]", "f:3: write a target"),
        ("-extra_targets_yaml f -change_of_mind", "targets: [[1, 0]]", "two targets"),
    ],
)
def test_bad_input_is_refused_before_anything_is_written(flags, text, message, capsys):
    Path("f").write_text(text)
    Path("checkpoint.npz").write_text("cut short")
    assert train.main(flags.split()) == 2
    assert message in capsys.readouterr().err
    assert not Path("data").exists()


def test_a_missing_extra_gives_its_install_command(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "sb3_contrib", None)
    assert train.main([]) == 2
    assert install_command("train") in capsys.readouterr().err
