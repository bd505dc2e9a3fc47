import json

import numpy as np
import pytest
from typer.testing import CliRunner

from main.planning.graph import build_graph
from main.planning.model import load_model
from scripts.cli._app import app
from scripts.cli._playback import choose_playback


@pytest.fixture
def two_channels(tmp_path):
    np.savetxt(
        tmp_path / "a", np.tile([[9, 5], [-9, -5]], (99, 1)), "%d", ",", "\n", "C3,C4", "", ""
    )
    return tmp_path / "a"


def test_info_asks_for_a_rate_and_takes_it(two_channels):
    assert CliRunner().invoke(app, ["info", str(two_channels)]).exit_code == 2
    result = CliRunner().invoke(app, ["info", str(two_channels), "--set", "rate_hz=99", "--json"])
    facts = json.loads(result.stdout)
    assert (facts["channels"], facts["rate_hz"], facts["samples"]) == (["C3", "C4"], 99, 198)
    assert facts["std_uv"] == [9, 5]


def test_the_demo_only_filters_what_its_decoder_cannot_read(two_channels):
    with choose_playback(two_channels, ["rate_hz=250"]) as chosen:
        assert chosen == ("filter_only", ["rate_hz=250"])
    with choose_playback(two_channels, ["rate_hz=250", "decoder=bundled"]) as (model, _):
        assert model == "playback"


def test_the_demo_reads_its_file_once(two_channels):
    with choose_playback(two_channels, ["rate_hz=250"]) as (model, settings):
        two_channels.write_bytes(b"")
        loaded = load_model(f"demo/{model}", [f"input={two_channels}", *settings])
        assert build_graph(loaded, headless=True).signals["eeg"].spec.channels == ("C3", "C4")
