import json

import numpy as np
import pytest
from typer.testing import CliRunner

from scripts.commands import app
from scripts.demo_playback import choose_playback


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
    assert choose_playback(two_channels, ["rate_hz=250"]) == ("filter_only", ["rate_hz=250"])
    assert choose_playback(two_channels, ["rate_hz=250", "decoder=bundled"])[0] == "playback"
