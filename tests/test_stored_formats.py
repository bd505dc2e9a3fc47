"""What any release stored must open for ever, whole and with the same values.

The samples in stored/ come from the simulated subject and the signal generator. They are never
made again: a new version of a format adds a sample of its own.
"""

import json
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.session import open_session
from main.storage.comparison import find_damage
from main.support.errors import InputError
from modules.copilot.policy import Policy
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.kalman_state import decoder_of, load_kalman
from modules.decoding.methods import classifier
from modules.filtering.cortex_state import read_state
from modules.recordings.float32_dataset import DatasetLayout, read_dataset
from modules.recordings.reader import read_recording
from Offline_EEGNet.sweep.store import SweepStore
from scripts.protocol.definition import load_protocol
from scripts.protocol.epilepsy import Confirmation
from scripts.protocol.progress import Run, SubjectProgress, load_progress
from scripts.protocol.rig import with_subjects_rig
from scripts.protocol.study import Study
from SJtools.copilot.checkpoint import Checkpoint

V1 = Path(__file__).parent / "stored" / "v1"
SESSION, DECODER = V1 / "session", V1 / "session/used/decoder"


def arrays_in(path, *without):
    with np.load(path) as file:
        return {name: file[name] for name in file.files if name not in without}


def test_a_session_opens_whole():
    session = open_session(SESSION)
    assert (session.status, list(session.warnings), find_damage(session)) == ("completed", [], [])
    assert [len(session[name]) for name in ("eeg", "task", "timing")] == [187, 30, 30]
    assert session["task"]["decoded_pos"][-1] == pytest.approx([0.10627347, -0.0433494])


def test_a_session_of_version_2_has_its_changes_and_marks():
    session = open_session(V1.parent / "v2/steered")
    assert (session.manifest["format_version"], find_damage(session)) == (2, [])
    commands = dict(session.messages("operator_commands"))
    assert list(commands) == [6, 10, 19, 26, 29, 40, 51, 60, 71, 75, 84]
    assert commands[6] == {"set": {"signal_check": {"mute": ["T7"]}}}
    assert (commands[10]["mark"], commands[10]["trial"]) == ("skip", None)
    assert any("muted T7 for 93%" in said for said in read_recording(session.folder).warnings)


def test_a_session_is_the_same_recording():
    recording = read_recording(SESSION)
    assert (recording.rate_hz, recording.mains_hz, recording.stand_in) == (125, None, "simulated")
    assert (recording.samples.shape, recording.warnings) == ((187, 16), ())
    c3 = recording.samples[:, recording.channels.index("C3")]
    assert c3[[0, -1]] == pytest.approx([-14676.485, -14684.308], abs=1e-3)
    assert recording.events == (
        ("right_up", 0.048, 0.6),
        ("timeout", 0.592, 0),
        ("down", 0.648, 0.6),
        ("timeout", 1.192, 0),
        ("left_up", 1.248, 0.248),
    )


def test_a_decoder():
    decoder, stored = (
        DecoderBundle.load(DECODER),
        json.loads((DECODER / "decoder.json").read_text()),
    )
    assert (decoder.method, decoder.rate_hz, decoder.window_samples) == ("eegnet", 125, 125)
    for key in ("channels", "classes"):
        assert list(getattr(decoder, key)) == stored[key]
    assert (decoder.filter.mains_hz, decoder.filter.low_hz, decoder.filter.high_hz) == (60, 4, 40)
    assert decoder.statistics.variance.tolist() == stored["normalizer"]["variance"]
    np.testing.assert_equal(decoder.weights.arrays(), arrays_in(DECODER / "weights.npz"))
    np.testing.assert_equal(decoder.kalman, arrays_in(DECODER / "kf.npz", "format_version"))


def test_a_decoder_of_version_3_from_raspy():
    decoder = DecoderBundle.load(V1.parent / "v3/raspy_decoder")
    aligner = Aligner(decoder.channels, 125, decoder.channels)
    frontend = Frontend(aligner, decoder.statistics, decoder.window_samples)
    frontend.push(np.sin(np.arange(60 * 14).reshape(60, 14) ** 2.0) * 10 + 3)
    logits, _ = classifier(decoder.weights, decoder.window_samples).infer(frontend.window)
    assert logits == pytest.approx([-0.3812325, 0.240409, -0.0314201, -0.2456427], abs=1e-5)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("v2/steered/used/decoder", [0.220150, 0.083319, 0.696365, 0.000167, 0.017891]),
        ("v4/tangent_decoder", [0.003967, 0.001856, 0.994176, 0.0, 6.7e-05]),
    ],
)
def test_a_filter_bank_decodes_as_under_the_release_that_stored_it(name, expected):
    weights = DecoderBundle.load(V1.parent / name).weights
    live = classifier(weights, 125)
    output, _ = live.infer(np.sin(np.arange(weights.channel_count * 125).reshape(-1, 125) ** 2.0))
    assert [*output, live.resting] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("name", ["init_kf.npz", "final_kf.npz"])
def test_a_kalman_state(name):
    path = SESSION / name
    stored = arrays_in(path, "format_version", "decoder_sha256")
    np.testing.assert_equal(load_kalman(path), stored)
    assert decoder_of(path) == DecoderBundle.load(DECODER).weights.digest()


def test_a_policy_is_the_network_of_its_checkpoint():
    policy, checkpoint = Policy.load(V1 / "copilot"), Checkpoint.load(V1 / "copilot")
    spec, plan = policy.spec, checkpoint.plan
    assert (spec.action, spec.dt_s, spec.gain, spec.action_size) == ("chargeTargets", 0.02, 0.02, 9)
    assert (checkpoint.steps, plan.n_envs, plan.lstm_size, plan.layer_sizes) == (32, 2, 2, (3,))
    assert (plan.settings.hold_s, plan.reward["hit"]) == (2, 2)
    np.testing.assert_equal(checkpoint.arrays, arrays_in(V1 / "copilot/checkpoint.npz", "run"))
    assert_array_equal(policy.lstm.weight_hh, checkpoint.arrays["net/lstm_actor.weight_hh_l0"])
    assert_array_equal(policy.layers[-1][0], checkpoint.arrays["net/action_net.weight"])


def test_spatial_filters():
    csp, ica = (read_state(V1 / f"{kernel}.cortex_state", kernel) for kernel in ("csp", "ica"))
    assert csp.matrix.tolist() == [[0, 0.25], [0.5, 0.75], [1, 1.25]]
    assert (ica.matrix.tolist(), ica.mean.tolist()) == ([[1, 0.5], [-0.25, 2]], [3, -4])
    assert (ica.channels, ica.blinks, ica.band.mains_hz) == (("Fp1", "C3"), (0,), 50)


def test_a_sweep(tmp_path):
    store = SweepStore(shutil.copytree(V1 / "sweep", tmp_path / "sweep"))
    files = sorted((V1 / "sweep/jobs").iterdir())
    scores = [store.load(SimpleNamespace(key=file.stem, with_baselines=True)) for file in files]
    assert [score.accuracy for score in scores] == [32 / 104, 58 / 104]
    assert scores[0].baselines == {"csp_lda": 46 / 104, "tangent_space": 0.5}


def test_a_data_set():
    dataset = read_dataset(V1 / "dataset")
    assert dataset.layout == DatasetLayout(channels=2, rate_hz=160, window_length=160)
    sine = 50 * np.sin(2 * np.pi * 10 * np.arange(160) / 160)
    assert_allclose(dataset.parts[0].samples, np.column_stack([sine, sine]), atol=1e-4)


def test_a_subjects_rig():
    protocol = with_subjects_rig(
        load_protocol("later_day"), SubjectProgress(subject="P01"), V1 / "rig"
    )
    board = {name: entry.plain() for name, entry in protocol.board.items()}
    assert board == {"channels": ["C3", "Cz", "C4"], "gains": 12} and protocol.mains_hz.value == 50


def test_a_studys_orders(tmp_path):
    study = shutil.copytree(V1 / "study", tmp_path / "study")
    progress = SubjectProgress(subject="P01")
    run = Run(number=1, protocol="compare_copilot", digest="", settings=[], day="2027-01-02")
    Study(load_protocol("compare_copilot"), progress, study / "P01", False).enrol(run, False)
    assert run.order == ["helped", "alone"]
    assert progress.allocations["compare_copilot"].codes == {"alone": "H10", "helped": "N46"}


def test_a_confirmation_about_epilepsy():
    assert Confirmation("P01", V1 / "epilepsy").is_given
    assert not Confirmation("P02", V1 / "epilepsy").is_given


def test_a_subjects_progress():
    progress = load_progress(V1 / "subject", "P01")
    assert progress.stand_in and progress.runs[0].finished
    assert [step.status for step in progress.records()] == ["completed"] * 6
    decoder, kalman_state = progress.carried(Path())
    assert (decoder.as_posix(), kalman_state.as_posix()) == (
        "run1_train",
        "run1_copilot/final_kf.npz",
    )


def raise_version(path, version):
    def raised(text):
        assert b'"format_version": 1' in text
        return text.replace(b'"format_version": 1', b'"format_version": %d' % version)

    if path.suffix == ".json":
        path.write_bytes(raised(path.read_bytes()))
    elif path.suffix == ".cortex_state":
        path.write_bytes(path.read_bytes()[:8] + bytes([version]) + path.read_bytes()[9:])
    elif "run" in (arrays := arrays_in(path)):
        np.savez(path, **arrays | {"run": raised(arrays["run"].item())})
    else:
        np.savez(path, **arrays | {"format_version": version})


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("session/session.json", lambda file: read_recording(file.parent)),
        ("session/used/decoder/decoder.json", lambda file: DecoderBundle.load(file.parent)),
        ("session/final_kf.npz", load_kalman),
        ("copilot/policy.json", lambda file: Policy.load(file.parent)),
        ("copilot/checkpoint.npz", lambda file: Checkpoint.load(file.parent)),
        ("csp.cortex_state", read_state),
        ("ica.cortex_state.json", lambda file: read_state(file.with_suffix(""), "ica")),
        ("sweep/sweep.json", lambda file: SweepStore(file.parent)),
        ("subject/progress.json", lambda file: load_progress(file.parent, "P01")),
    ],
)
def test_a_newer_version_is_refused(tmp_path, name, read):
    file = shutil.copytree(V1, tmp_path / "v2") / name
    newer = {"session.json": 3, "decoder.json": 5, "policy.json": 3}
    raise_version(file, version := newer.get(file.name, 2))
    with pytest.raises(InputError, match=rf"version {version}.*Update Synaptick"):
        read(file)
