import json

import numpy as np
import pytest
from scipy.signal import welch
from typer.testing import CliRunner

from modules.filtering.affine import Affine, SpatialFilter
from modules.filtering.cortex_state import read_state
from scripts.cli._app import app

CALIB = "--dataset cortex/calib_20x160x8.float32 --output new"
CSP = f"calibrate --kernel csp {CALIB} --channels 8"
APPLY = "apply --state cortex/csp_8ch.cortex_state --input cortex/input_160x8.float32"


@pytest.fixture
def run(tmp_path, shared_data, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def invoke(line, status=0):
        shared = ("cortex/", "physionet/")
        words = [str(shared_data / w) if w.startswith(shared) else w for w in line.split()]
        result = CliRunner().invoke(app, [*words, "--json"])
        assert result.exit_code == status, result.output
        return json.loads(result.stdout)

    return invoke


def test_pink_noise_falls_as_one_over_f_and_is_not_overwritten(run):
    line = "generate --signal pink_noise --channels 4 --duration 100 --output-dir d"
    samples = np.fromfile(run(line)["file"], "<f4").reshape(16000, 4)
    hz, power = welch(samples, 160, nperseg=320, axis=0)
    slope = np.polyfit(np.log(hz[4:-1]), np.log(power[4:-1].mean(axis=1)), 1)[0]
    assert slope == pytest.approx(-1, abs=0.05)
    assert "already exists" in run(line, 2)["error"]


def test_a_folders_own_labels_serve(run, tmp_path):
    run("generate --signal pink_noise --channels 4 --duration 20 --output-dir d")
    with (tmp_path / "d/spec.yaml").open("a") as spec:
        spec.write("  label_pattern: 5x0,10x1,5x0\n")
    facts = run("calibrate --kernel robust_csp --dataset d --output s --set delta=0.1")
    assert facts["classes"] == {"0": 10, "1": 10}
    assert run("apply --state s --input d --output y.float32")["samples"] == 3200


def test_calibration_gives_the_filters_of_cortex(run, shared_data, tmp_path):
    run(f"{CSP} --windows 20 --labels 10x0,10x1")
    ours, theirs = (
        read_state(p).matrix for p in ("new", shared_data / "cortex/csp_8ch.cortex_state")
    )
    np.testing.assert_allclose(ours * np.sign((ours * theirs).sum(axis=0)), theirs, atol=1e-5)
    assert (tmp_path / "new.png").read_bytes().startswith(b"\x89PNG")
    assert "already exists" in run(f"{CSP} --labels 10x0,10x1", 2)["error"]


@pytest.mark.parametrize(("kernel", "width"), [("csp", 4), ("ica", 64)])
def test_apply_gives_the_output_of_cortex(run, shared_data, kernel, width):
    state = f"--state cortex/upstream_{kernel}_64ch.cortex_state"
    run(f"apply {state} --input cortex/input_160x64.float32 --output y.float32 --verify")
    theirs = np.fromfile(
        shared_data / f"cortex/upstream_{kernel}_output_160x{width}.float32", "<f4"
    )
    np.testing.assert_allclose(np.fromfile("y.float32", "<f4"), theirs, rtol=1e-5, atol=1e-5)


def test_verify_catches_a_wrong_kernel(run, monkeypatch, tmp_path):
    process = SpatialFilter.process
    monkeypatch.setattr(SpatialFilter, "process", lambda *given: process(*given) * 1.01)
    assert "differ" in run(f"{APPLY} --channels 8 --output y --verify", 1)["error"]
    assert not (tmp_path / "y").exists()


def test_a_recording_is_band_passed_and_its_blinks_marked(run):
    edf, names = "physionet/S007/S007R04.edf", "Fp1,Fp2,Fz,C3,C4,Pz,O1,O2"
    facts = run(f"calibrate --kernel ica --dataset {edf} --output s --set channels={names}")
    assert facts["blinks"]
    assert (read_state("s").band.low_hz, read_state("s").channels[0]) == (1, "Fp1")
    peaks = []
    for remove in ("none", "blinks"):
        run(f"apply --state s --input {edf} --output {remove} --set remove={remove}")
        peaks.append(np.percentile(abs(np.fromfile(remove, "<f4")[::8]), 99))
    assert peaks[1] < peaks[0] / 2


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{CSP} --labels 20x1", "one class"),
        (f"{CSP} --labels 9x0,9x1 --windows 20", "add up to 18, but --windows is 20"),
        (f"{CSP} --labels 15x0,15x1 --windows 30", "has 20 usable windows"),
        (f"{CSP} --labels 10y0", "not a run of labels"),
        (f"{CSP} --labels 999999999x0", "the limit"),
        (f"{CSP} --set low_hz=3", "low_hz cannot apply"),
        (CSP, "Give --labels"),
        (f"calibrate --kernel ica {CALIB} --channels 7", "do not divide"),
        (f"{APPLY} --output new", "64 channels, but the state was fitted on 8"),
        ("apply --state absent --input x --output new", "synaptick calibrate"),
        ("generate --signal sine_wave --duration 1e12 --output-dir new", "give a duration"),
    ],
)
def test_each_mistake_has_its_message_and_writes_nothing(run, tmp_path, line, message):
    assert message in run(line, 2)["error"]
    assert not list(tmp_path.iterdir())


def test_cancelling_large_values_stays_within_what_verify_allows():
    rng = np.random.default_rng(0)
    matrix = rng.normal(size=(64, 64)).astype(np.float32)
    center, zeros = rng.normal(size=64).astype(np.float32), np.zeros(64, np.float32)
    affine = Affine(matrix, center, zeros, center)
    samples = rng.normal(0, 300, (2000, 64)).astype(np.float32)
    mixed = SpatialFilter(affine).process(samples)
    np.testing.assert_allclose(mixed, affine.apply(samples), rtol=1e-6, atol=1e-9)
