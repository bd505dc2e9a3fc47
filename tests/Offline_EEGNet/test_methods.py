import sys

import numpy as np
import pytest

from main.api import InputError, StreamSpec
from main.harness import Harness
from main.replay import replay_session
from main.run import RunOptions, run_session
from modules.decoding.bundle import DecoderBundle
from modules.decoding.decoder_module import Decoder
from modules.decoding.filter_module import IirFilter
from modules.filtering.cortex_state import write_state
from modules.filtering.iir import FilterSettings
from modules.filtering.spatial import SpatialState
from modules.recordings.labeled import load_labeled
from Offline_EEGNet import pipeline
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.fitting import decode
from Offline_EEGNet.methods.spatial_filters import SpatialStage


@pytest.fixture
def listing(shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    run = shared_data / "physionet" / "S007" / "S007R04.edf"
    path = tmp_path / "listing.yaml"
    path.write_text(
        f"recordings: [{{path: '{run}', events: {{T1: left, T2: right}}}}]\n"
        "channels: [Fp1, Fp2, C3, C4, P3, P4]\nfolds: 2\nsteps: 3\nmethod: csp_lda\n"
    )
    return path


@pytest.mark.parametrize(
    "settings",
    [
        ["band_pass=fir"],
        ["method=robust_csp_lda"],
        ["spatial=ica"],
        ["method=eegnet", "spatial=csp"],
    ],
    ids=" ".join,
)
def test_live_outputs_equal_those_of_training_and_replay(listing, tmp_path, settings):
    config = pipeline.load_config(listing, settings)
    folder, labeled = pipeline.train(config).decoder, load_labeled(config.recording_list)
    dataset = build_dataset(labeled, config.options)
    dataset = SpatialStage(dataset, config.options).dataset(dataset.trial_labels >= 0)
    recording, live = labeled[0].recording, {}
    band_pass = Harness(IirFilter(decoder=folder), eeg=StreamSpec(recording.channels, 160))
    decoder = Harness(Decoder(decoder=folder), filtered=band_pass.module.filtered.spec)
    stops = np.cumsum(np.random.default_rng(0).integers(0, 30, 400))
    for stop, chunk in zip(stops, np.split(recording.samples, stops), strict=False):
        live[-(-stop * 125 // 160) - 125] = decoder.step(**band_pass.step(eeg=chunk))["decoder_h"]
    windows = dataset.training.where(np.isin(dataset.training.starts, list(live)))
    assert len(windows) > 50
    hidden = decode(DecoderBundle.load(folder).weights, windows).hidden
    np.testing.assert_array_equal([live[at] for at in windows.starts], hidden)
    variables = [f"decoder={folder}", "targets=2"]
    options = RunOptions(out=tmp_path / "session", seconds=3, headless=True, fast=True, inline=True)
    run_session("sim/simulated_subject", variables, options)
    assert replay_session(options.out, options=RunOptions(inline=True)).identical


def test_a_supplied_csp_state_is_warned_of_and_torch_is_not_needed(listing, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setitem(sys.modules, "pyriemann", None)
    write_state("two.cortex_state", SpatialState("csp", np.eye(2), channels=("C4", "C3")))
    result = pipeline.train(pipeline.load_config(listing, ["spatial=two.cortex_state"]))
    assert any("optimistic" in warning for warning in result.warnings)
    matrix = DecoderBundle.load(result.decoder).prefilter.spatial.matrix
    assert matrix.argmax(axis=0).tolist() == [3, 2]


def test_an_input_that_was_spatially_filtered_is_refused(listing):
    folder = pipeline.train(pipeline.load_config(listing)).decoder
    state = SpatialState("csp", np.eye(2))
    history = (FilterSettings().describe(), state.describe())
    spec = StreamSpec(state.component_names(), 125, history=history)
    with pytest.raises(InputError, match="spatial filter"):
        Harness(Decoder(decoder=folder), filtered=spec)


def test_too_few_trials_for_robust_csp_are_refused_in_the_options_of_training(tmp_path):
    options = RunOptions(out=tmp_path / "prompts", headless=True, fast=True, inline=True)
    run_session("sim/open_loop", ["blocks=2", "prompt_s=2", "rest_s=0"], options)
    path = tmp_path / "few.yaml"
    path.write_text("recordings: [prompts]\nfolds: 2\nmethod: robust_csp_lda\n")
    with pytest.raises(InputError, match=r"Add recordings, or use --set method=csp_lda\.$"):
        pipeline.train(pipeline.load_config(path), tmp_path / "decoder")


def test_csp_does_not_learn_from_the_direction_that_ica_emptied(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pyriemann", None)
    options = RunOptions(out=tmp_path / "prompts", headless=True, fast=True, inline=True)
    run_session("sim/open_loop", ["prompt_s=8"], options)
    path = tmp_path / "blinks.yaml"
    path.write_text("recordings: [prompts]\nmethod: csp_lda\n")
    plain, cleaned = (
        pipeline.train(pipeline.load_config(path, [f"spatial={name}"]), tmp_path / name).accuracy
        for name in ("none", "ica")
    )
    assert cleaned > plain - 0.05
