import pytest

from main.locations import BUNDLED_MODELS
from main.planning.graph import build_graph
from main.planning.model import load_model
from Offline_EEGNet.pipeline import load_config, train

MODELS = sorted(
    path for folder in ("demo", "exp", "sim") for path in (BUNDLED_MODELS / folder).glob("*.yaml")
)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_is_short_and_valid_with_no_device_or_screen(path, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = []
    if path.stem == "recorded_subject":
        settings = ["decoder=bundled", f"input={_every_channel(shared_data, tmp_path)}"]
    if kind := {"kf-csp-lda": "method=csp_lda", "kf-ica": "spatial=ica"}.get(path.stem):
        settings = [f"decoder={_trained(kind, shared_data, tmp_path)}"]
    graph = build_graph(load_model(path, settings))
    assert {"timer", "UpdateEEG", "filterEEG", "logger"} <= {node.name for node in graph.nodes}
    assert len(path.read_text().splitlines()) < 40


def _trained(kind, shared_data, tmp_path):
    options = ["method=csp_lda", kind, "folds=2", "channels=[Fp1, C3, C4, P3]"]
    return train(load_config(_every_channel(shared_data, tmp_path), options)).decoder


def _every_channel(shared_data, tmp_path):
    run = shared_data / "physionet" / "S007" / "S007R11.edf"
    listing = tmp_path / "listing.yaml"
    listing.write_text(f"recordings: [{{path: '{run}', events: {{T1: left, T2: right}}}}]")
    return listing
