import shutil

import numpy as np
import pytest

from main.api import InputError, StreamSpec
from main.harness import Harness
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from modules.filtering.cortex_state import write_state
from modules.filtering.spatial import SpatialState
from modules.filtering.spatial_module import Csp, Ica
from tests.support import write

ICA = SpatialState("ica", [[1, 0], [-0.5, 1]], [0, 0], ("Fp1", "C3"), (0,))
STREAM = StreamSpec(("C3", "Oz", "FP1"), 100.0, unit="uV", history=("earlier",))
LAB = """
import numpy as np
from main.api import *

class Noise(Source):
    eeg = StreamOut()

    def prepare(self):
        self.eeg.declare(StreamSpec(("C3", "Oz", "FP1"), 100.0))

    def step(self, tick):
        self.eeg.write(np.random.default_rng().normal(size=(2, 3)))

class Total(Module):
    spatial = StreamIn()
    total = ValueOut(1, "float64")

    def step(self, tick):
        self.total.array[0] += self.spatial.read_new().sum()
"""
MODEL = """
modules:
  timer: {params: {dt: 5000}}
  noise: {name: "lab.py:Noise"}
  ica: {in: {filtered: eeg}, params: {state: my.cortex_state, remove: REMOVE}}
  total: {name: "lab.py:Total"}
  logger:
"""


@pytest.mark.parametrize(
    ("remove", "numbers", "channels", "row"),
    [
        ("blinks", [0], ("FP1", "C3"), [0, 3]),
        ("none", [], ("FP1", "C3"), [10, 8]),
        ([1], [1], ("FP1", "C3"), [10, 5]),
        (None, None, ("IC0", "IC1"), [10, 3]),
    ],
)
def test_ica_finds_its_channels_by_name(tmp_path, remove, numbers, channels, row):
    write_state(tmp_path / "s", ICA)
    harness = Harness(Ica(state=tmp_path / "s", remove=remove), filtered=STREAM)
    np.testing.assert_allclose(harness.step(filtered=[[8, 99, 10]])["spatial"], [row], atol=1e-5)
    spec = harness.module.spatial.spec
    assert (spec.channels, spec.history) == (channels, ("earlier", ICA.describe(numbers)))


def test_a_state_without_names_goes_by_count(tmp_path):
    write_state(tmp_path / "three", SpatialState("csp", [[1], [2], [3]]))
    harness = Harness(Csp(state=tmp_path / "three"), filtered=STREAM)
    assert harness.step(filtered=[[1, np.nan, 10]])["spatial"].tolist() == [[31]]
    write_state(tmp_path / "two", SpatialState("ica", np.eye(2), np.zeros(2)))
    with pytest.raises(InputError, match="has 3 channels, but the ICA state was fitted on 2"):
        Harness(Ica(state=tmp_path / "two"), filtered=STREAM)
    with pytest.raises(InputError, match="marks no component"):
        Harness(Ica(state=tmp_path / "two", remove="blinks"), filtered=STREAM)


@pytest.mark.parametrize(("remove", "inline"), [("blinks", False), ("[1]", True), ("none", True)])
def test_a_session_replays_once_the_state_is_deleted(tmp_path, remove, inline):
    write(tmp_path / "lab/lab.py", LAB)
    model = write(tmp_path / "lab/model.yaml", MODEL.replace("REMOVE", remove))
    options = RunOptions(0.2, inline=inline, out=tmp_path / "first")
    with pytest.raises(InputError, match=r"calibrate --kernel ica .* --output my\.cortex_state"):
        run_session(model, (), options)
    write_state(tmp_path / "lab/my.cortex_state", ICA)
    run_session(model, (), options)
    assert open_session(tmp_path / "first")["task"]["total"].any()
    shutil.rmtree(tmp_path / "lab")
    again = RunOptions(inline=True, out=tmp_path / "again")
    assert replay_session(tmp_path / "first", (), again).identical
