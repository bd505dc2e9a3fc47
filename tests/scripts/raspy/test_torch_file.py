"""Reading torch's files without torch, which is the oracle here."""

import subprocess
import sys

import numpy as np
import pytest
import torch

from scripts.raspy.torch_file import read_torch_file
from tests.raspy_models import config_of, write_model


@pytest.mark.parametrize("dtype", [torch.float16, torch.bfloat16, torch.float32, torch.float64])
def test_every_view_has_torchs_values(tmp_path, dtype):
    whole = torch.linspace(-3, 5, 24).reshape(2, 3, 4).to(dtype)
    views = [whole, whole[1, 1:, ::2].T, whole[0, 0, 1].expand(3), torch.nn.Parameter(whole)]
    torch.save(views, tmp_path / "0")
    for ours, theirs in zip(read_torch_file(tmp_path / "0"), views, strict=True):
        np.testing.assert_array_equal(ours.values(), theirs.detach().double().numpy())


def test_a_view_cannot_reach_beyond_its_numbers(tmp_path):
    torch.save(torch.ones(4), tmp_path / "0")
    with pytest.raises(ValueError, match="size of buffer"):
        read_torch_file(tmp_path / "0")._replace(strides=(2,)).values()


def test_importing_a_model_never_loads_torch(tmp_path):
    write_model(tmp_path / "model", config_of(filters=2))
    code = (
        "import sys, pathlib, scripts.raspy.recognise as raspy\n"
        "raspy.import_path(*map(pathlib.Path, sys.argv[1:]))\n"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, tmp_path / "model", tmp_path / "out"], check=True)
    assert (tmp_path / "out/decoder.json").is_file()
