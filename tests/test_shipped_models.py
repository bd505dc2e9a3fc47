import pytest

from main.graph import build_graph
from main.locations import BUNDLED_MODELS
from main.model import load_model

MODELS = sorted(
    path for folder in ("demo", "exp", "sim") for path in (BUNDLED_MODELS / folder).glob("*.yaml")
)


@pytest.mark.parametrize("path", MODELS, ids=lambda path: f"{path.parent.name}/{path.stem}")
def test_it_is_short_and_valid_with_no_device_or_screen(path, shared_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = []
    if path.stem == "recorded_subject":
        settings = ["decoder=bundled", f"input={_every_channel(shared_data, tmp_path)}"]
    graph = build_graph(load_model(path, settings))
    assert {"timer", "UpdateEEG", "filterEEG", "logger"} <= {node.name for node in graph.nodes}
    assert len(path.read_text().splitlines()) < 40


def _every_channel(shared_data, tmp_path):
    run = shared_data / "physionet" / "S007" / "S007R11.edf"
    listing = tmp_path / "listing.yaml"
    listing.write_text(f"recordings: [{{path: '{run}', events: {{T1: left, T2: right}}}}]")
    return listing
