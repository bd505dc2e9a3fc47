"""A RASPy trained model through the commands: import, a live session, replay and evaluate."""

import json
import shlex
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest

from main.session import open_session
from main.support.errors import InputError
from modules.decoding.kalman_state import load_kalman, same_statistics
from Offline_EEGNet.evaluate.run import evaluate
from tests.support import assert_same_signals, start, synaptick, synaptick_json


@pytest.fixture(scope="module")
def decoder(shared_data, tmp_path_factory):
    """Made by the very command that a run names when it is given RASPy's own folder."""
    lab = tmp_path_factory.mktemp("lab")
    shutil.copytree(shared_data / "raspy/trained_model", lab / "day 1")
    refused = synaptick("run", "exp/kf-4-directions", "--set", "decoder=day 1", cwd=lab)
    assert refused.returncode == 2 and refused.stderr.count("RASPy trained") == 1
    assert [path.name for path in lab.iterdir()] == ["day 1"]
    command = refused.stderr[refused.stderr.index("synaptick import") :]
    imported = synaptick_json(*shlex.split(command)[1:], cwd=lab)
    assert (imported["fold"], imported["gain"], imported["kalman_in_doubt"]) == (0, 0.5, True)
    return imported["decoder"]


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_it_runs_on_the_virtual_board_and_replays(decoder, shared_data, tmp_path):
    later = shared_data / "raspy/final_kf.npz"
    settings = [f"decoder={decoder}", f"initial_state={later}", "kf_clda.trust_initial_state=true"]
    settings += ["copilot=bundled", "signal_check.mute=[O1]", "display=false"]
    with start("board") as board:
        try:
            settings.append(f"serial_port={board.stdout.readline().strip()}")
            words = [word for setting in settings for word in ("--set", setting)]
            run = ("run", "exp/kf-4-directions", "--seconds", 3, "--out", "live")
            ran = synaptick_json(*run, *words, cwd=tmp_path)
        finally:
            board.send_signal(signal.SIGTERM)
    assert ran["status"] == "completed"
    task = open_session(tmp_path / "live")["task"]
    assert np.ptp(task["decoder_output"][-20:], axis=0).all() and task["decoded_pos"].any()
    assert task["kf_adapted"].any() and task["copilot_step"].any()
    assert task["channel_faults"][-1][6] & 32
    first, last = (load_kalman(tmp_path / f"live/{name}_kf.npz") for name in ("init", "final"))
    assert same_statistics(first, load_kalman(later)) and not same_statistics(first, last)
    assert synaptick_json("replay", "live", "--inline", "--out", "again", cwd=tmp_path)["identical"]
    assert_same_signals(tmp_path / "live", tmp_path / "again")


def test_evaluate_scores_it_and_doubts_its_filter(decoder, shared_data):
    recording = shared_data / "physionet/S007/S007R12.edf"
    config = {"recordings": [{"path": str(recording), "events": {"T1": "left", "T2": "right"}}]}
    (path := Path(decoder).parent / "later.yaml").write_text(json.dumps(config))
    result = evaluate(decoder, path)
    assert result.overall.trials == 15 and result.overall.speed["left"] > 0
    assert sum("cannot be shown to fit" in said for said in result.warnings) == 1
    with pytest.raises(InputError, match=r"does not say which decoder.*trust_initial_state"):
        evaluate(decoder, path, [f"initial_state={shared_data / 'raspy/final_kf.npz'}"])
