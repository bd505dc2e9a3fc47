import pytest
import torch

from modules.labels import CLASSES
from Offline_EEGNet.config import TrainingOptions
from Offline_EEGNet.data.dataset import build_dataset
from Offline_EEGNet.methods.eegnet import OneHotMSE, fit_network
from Offline_EEGNet.methods.eegnet_network import ChannelsFirstEEGNet


def test_the_loss_weighs_classes_equally_and_wants_zeros_at_rest():
    labels = torch.tensor([0, 0, 0, 1, 2])
    logits = torch.tensor([[1.0, 0.0]]).repeat(5, 1)
    assert OneHotMSE(labels)(logits, labels) == pytest.approx(100 * (0 + 1 + 0.5) / 3)


def test_max_norm_holds_after_every_step(make_labeled, monkeypatch):
    networks, norms = [], []

    def remember(*arguments):
        networks.append(ChannelsFirstEEGNet(*arguments))
        return networks[0]

    def measure():
        layers = (networks[0].spatial, networks[0].dense)
        norms.append([layer.weight.flatten(1).norm(dim=1).max().item() for layer in layers])

    monkeypatch.setattr("Offline_EEGNet.methods.eegnet.ChannelsFirstEEGNet", remember)
    options = TrainingOptions(steps=10, learning_rate=0.5)
    fit_network(build_dataset([make_labeled(CLASSES)], options).training, options, measure)
    assert len(norms) == 10
    assert torch.tensor(norms).amax(0).tolist() == pytest.approx([1, 0.25], abs=1e-5)
