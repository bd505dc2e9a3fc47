"""Every shipped model and every kind of decoder, run by the real command in real processes.

The runs share a numba cache that starts empty, so that kernels are compiled in nodes' processes.
"""

import os
import shutil
import socket
import sys
from functools import cache

import numpy as np
import pytest

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.session import open_session
from main.support.locations import BUNDLED_MODELS
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.acquisition.virtual.feed import SimulatedFeed
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.methods import METHODS
from Offline_EEGNet.pipeline import load_config, train
from tests.support import ROOT, synaptick, write

MODELS = sorted(
    f"{folder}/{path.stem}"
    for folder in ("demo", "exp", "sim")
    for path in (BUNDLED_MODELS / folder).glob("*.yaml")
)
DECODER_KINDS = [
    *(f"method={method}" for method in METHODS if method != "flicker"),
    'method=flicker flicker_hz={"left":13,"right":17}',
    "method=eegnet spatial=ica",
    "method=eegnet spatial=csp",
    "method=csp_lda spatial=ica band_pass=fir",
]
NEEDS_DECODER = {
    "exp/kf-csp-lda": "method=csp_lda",
    "exp/kf-ica": "method=eegnet spatial=ica",
    "sim/recorded_subject": "method=csp_lda",
    "sim/recorded_pursuit": "method=csp_lda",
    "sim/recorded_choose": "method=csp_lda",
}
"""These decoders know only left and right."""
CHANNELS = "Fp1, Fp2, F3, F4, C3, C4, P3, P4, O1"
"""A Cyton has these too. With over eight, ICA and CSP are applied by different kernels."""
SECONDS = 1.5
"""A decoder says nothing until its one-second window is full."""


@pytest.fixture(scope="module")
def listing(shared_data, tmp_path_factory):
    """Gives the list of one of a volunteer's runs."""

    def listing(run):
        path = shared_data / "physionet" / "S007" / f"S007R{run:02}.edf"
        text = f"recordings: [{{path: '{path}', events: {{T1: left, T2: right}}}}]"
        return write(tmp_path_factory.mktemp("listing") / "listing.yaml", text)

    return listing


@pytest.fixture(scope="module")
def trained(listing, tmp_path_factory):
    @cache
    def trained(kind):
        options = [*kind.split(), "folds=2", "steps=2", f"channels=[{CHANNELS}]"]
        out = tmp_path_factory.mktemp("decoder")
        return train(load_config(listing(11), options), out=out).decoder

    return trained


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("numba"))}

    def run(model, settings, *flags):
        folder = tmp_path_factory.mktemp("run")
        words = ["run", model, "--headless", "--seconds", SECONDS, "--out", "session", *flags]
        words += [word for setting in settings for word in ("--set", setting)]
        finished = synaptick(*words, cwd=folder, env=environment)
        assert finished.returncode == 0, finished.stderr
        session = open_session(folder / "session")
        assert session.status == "completed" and not session.manifest["inline"]
        assert len(session["task"]) and len(session["eeg"])
        return session

    return run


def _free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


@pytest.mark.parametrize("model", MODELS)
def test_it_is_short_and_valid_with_no_device_or_screen_and_it_runs(
    model, run, trained, listing, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    assert len((BUNDLED_MODELS / f"{model}.yaml").read_text().splitlines()) < 40
    settings = ["epilepsy_asked=true"] if model.endswith("flicker") else []
    if model in NEEDS_DECODER:
        task = "copy=random" if model.endswith("choose") else "targets=2"
        settings = [f"decoder={trained(NEEDS_DECODER[model])}", task]
    if model.startswith("sim/recorded_"):
        settings.append(f"input={listing(7)}")
    types = {node.name: node.type.name for node in build_graph(load_model(model, settings)).nodes}
    assert {"timer", "UpdateEEG", "filterEEG", "logger"} <= types.keys()

    if "gaze" in types:
        settings.append(f"gaze.port={_free_port()}")
    if types["UpdateEEG"] != "openbci":
        run(model, settings, "--fast")
    elif sys.platform == "win32":
        pytest.skip("the virtual board needs a pseudo-terminal")
    else:
        with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS, 125, 0, 60)) as board:
            run(model, [*settings, f"UpdateEEG.serial_port={board.port}"])


@pytest.mark.parametrize("model", MODELS)
def test_a_model_for_a_person_has_a_tick_for_each_frame(model):
    given = load_model(model).given("timer")["dt"].value
    assert given == (16_000 if model.startswith("exp/") else None)


@pytest.mark.parametrize("kind", DECODER_KINDS)
def test_every_kind_of_decoder_decodes(kind, run, trained):
    settings = [f"decoder={trained(kind)}", "targets=2"]
    # A flicker decoder first has to measure the noise.
    session = run("sim/simulated_subject", settings, "--fast", "--seconds", 4)
    hidden = session["task"]["decoder_h"]
    assert np.isfinite(hidden).all() and (hidden[-1] != hidden[-2]).any()


@pytest.mark.parametrize(("board", "is_taken"), [("synthetic", True), ("cyton_daisy", False)])
def test_a_stand_ins_decoder_is_the_latest_only_for_a_stand_in(tmp_path, board, is_taken):
    shutil.copytree(ROOT / "data/demo/decoder", tmp_path / "data/raspy/trained_models/simulated")
    settings = ["--set", f"board={board}", "--set", "decoder=latest"]
    said = synaptick("validate", "exp/kf-4-directions", *settings, cwd=tmp_path).stderr
    assert ("There is no decoder" not in said) == is_taken
