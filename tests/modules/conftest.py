import numpy as np
import pytest

from modules.decoding.bundle import DecoderBundle
from modules.decoding.eegnet import EEGNetWeights
from modules.decoding.welford import ChannelStatistics
from modules.filtering.iir import FilterSettings
from modules.labels import CLASSES


@pytest.fixture
def random_bundle():
    """An untrained decoder of three channels, behind an 8-30 Hz filter."""
    rng = np.random.default_rng(0)
    shapes = [(16, 3), (16, 51), 16, (16, 16), (16, 16), 16, (4, 16), 4]
    return DecoderBundle(
        channels=("C3", "Cz", "C4"),
        rate_hz=125.0,
        window_samples=125,
        classes=CLASSES,
        filter=FilterSettings(low_hz=8, high_hz=30),
        statistics=ChannelStatistics.fit([rng.normal(0, 10, (1000, 3))]),
        weights=EEGNetWeights(*(rng.normal(0, 0.2, shape) for shape in shapes)),
        kalman={"S": rng.normal(size=(16, 7)), "EBS": np.array(100.0)},
        training={"accuracy": 0.25, "stand_in": True},
    )


@pytest.fixture
def random_decoder(random_bundle, tmp_path):
    """The folder of `random_bundle`."""
    random_bundle.save(tmp_path / "decoder")
    return tmp_path / "decoder"
