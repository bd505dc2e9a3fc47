import numpy as np
import pytest

from main.session import open_session
from modules.acquisition.stand_in.simulated_subject_module import Artifact
from modules.labels import ChannelFault
from scripts.benchmarks.simulated import DISTURBANCES, play, rates
from tests.support import synaptick, synaptick_json


@pytest.mark.parametrize(
    ("kind", "rms"), [("spikes", 100 / 12**0.5), ("swing", 100 / 2**0.5), ("muscle", 100)]
)
def test_an_artifact_has_its_time_channels_and_size(kind, rms):
    samples = np.zeros((1000, 2), np.float32)
    artifact = Artifact(kind, 2, 4, 100, np.array([False, True]), 125)
    for part in np.array_split(samples, 160):
        artifact.add_to(part)
    assert np.sqrt(np.mean(samples[250:750, 1] ** 2)) == pytest.approx(rms, rel=0.1)
    samples[250:750, 1] = 0
    assert not samples.any()


@pytest.mark.parametrize("name", ["frozen", "muscle"])
def test_control_outlives_an_artifact_in_the_loop(name):
    case = DISTURBANCES[name]
    hits, warned = play([*case.settings, f"adapt={str(case.adapt).lower()}"], 150)
    before = hits[59]
    # A first minute has about 9 hits, but 5 with this seed.
    assert warned and before >= 5
    assert rates(hits[None], case)[0] >= 0.6 * before


def test_a_swing_is_named_once_and_stops_adaptation_in_real_processes(tmp_path):
    swing = ["--set", "UpdateEEG.artifact=swing", "--set", "UpdateEEG.artifact_at_s=4"]
    words = ["--fast", "--headless", "--seconds", 10, "--out", tmp_path / "session"]
    finished = synaptick("run", "sim/simulated_subject", *swing, *words)
    assert finished.returncode == 0, finished.stderr
    [warning] = [line for line in finished.stderr.splitlines() if "Large swings" in line]
    assert "Fp1" in warning and "C3" in warning and "Keep the head still" in warning
    session = open_session(tmp_path / "session")
    faults, clean = (session.column("task", name) for name in ("channel_faults", "signal_clean"))
    assert (faults[86:120] == ChannelFault.SWING).all() and not faults[:80].any()
    assert not clean[82:140].any() and clean[170:].all()
    assert synaptick_json("replay", tmp_path / "session", cwd=tmp_path)["identical"]
