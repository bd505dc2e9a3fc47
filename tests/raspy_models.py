"""Models in RASPy's layout, with random weights, and their live path rendered layer by layer."""

import numpy as np
import torch
import yaml
from scipy.signal import resample
from torch import nn
from torch.nn.functional import avg_pool2d, conv2d, elu, linear, pad

from modules.decoding.kalman_fit import fit_kalman


def config_of(
    filters=8, depth=2, window=125, samples=100, taps=(51, 16), pools=(3, 16), **preprocessor
):
    def block(pool, limit, eps):
        return {"avg_pool": [1, pool], "max_norm_value": limit, "eps": eps, "dropout": 0.5}

    return {
        "data_preprocessor": {
            "eeg_cap_type": "openbci16",
            "sampling_frequency": 125,
            "ch_to_drop": None,
            "bandpass_filter": {"apply": False},
        }
        | preprocessor,
        "model": {
            "num_temporal_filters": filters,
            "num_spatial_filters": depth,
            "window_length": window,
            "sampling_frequency": samples,
            "block1": block(pools[0], 0.6, 0.01) | {"conv": [1, taps[0]]},
            "block2": block(pools[1], 0.25, 0.03) | {"sep_conv": [1, taps[1]]},
        },
    }


class Network(nn.Module):
    def __init__(self, config, seed=0):
        super().__init__()
        torch.manual_seed(seed)
        model = config["model"]
        self.first, self.second = first, second = model["block1"], model["block2"]
        self.samples, filters = model["sampling_frequency"], model["num_temporal_filters"]
        maps = filters * model["num_spatial_filters"]
        self.channels = 16 - len(config["data_preprocessor"]["ch_to_drop"] or ())
        self._conv1 = nn.Conv2d(1, filters, first["conv"])
        self._batchnorm1 = nn.BatchNorm2d(filters, affine=False)
        self._depthwise = nn.Conv2d(filters, maps, (self.channels, 1), groups=filters)
        self._batchnorm2 = nn.BatchNorm2d(maps)
        self._seperable = nn.ModuleDict(
            {
                "depthwise": nn.Conv2d(maps, maps, second["sep_conv"], groups=maps, bias=False),
                "pointwise": nn.Conv2d(maps, maps, 1, bias=False),
            }
        )
        self._batchnorm3 = nn.BatchNorm2d(maps)
        for name, tensor in self.state_dict().items():
            if "batchnorm" in name and tensor.is_floating_point():
                tensor.uniform_(*((0.1, 1) if name.endswith(("var", "weight")) else (-0.3, 0.3)))
        self.eval().requires_grad_(False)
        self._dense = nn.Linear(self.hidden(np.zeros((1, self.channels, 8))).shape[1], 4)
        self.requires_grad_(False)

    def hidden(self, windows):
        """Of normalised (windows, channels, samples)."""
        x = torch.tensor(resample(windows, self.samples, axis=2), dtype=torch.float32)[:, None]
        taps = self.first["conv"][1]
        x = self._batchnorm1(self._conv1(pad(x, ((taps - 1) // 2, taps // 2))))
        layer = self._depthwise
        x = conv2d(x, _limited(layer.weight, self.first), layer.bias, groups=layer.groups)
        x = avg_pool2d(elu(self._batchnorm2(x)), self.first["avg_pool"])
        x = self._seperable["pointwise"](self._seperable["depthwise"](x))
        return avg_pool2d(elu(self._batchnorm3(x)), self.second["avg_pool"]).flatten(1)

    def forward(self, windows):
        """The logits as right, left, up and down, and the hidden state."""
        hidden = self.hidden(windows)
        logits = linear(hidden, _limited(self._dense.weight, self.second), self._dense.bias)
        left, right, up, down = logits.T.numpy()
        return np.column_stack([right, left, up, down]), hidden.numpy()


def _limited(weight, block):
    length = weight.norm(dim=0, keepdim=True)
    return weight * length.clamp(max=block["max_norm_value"]) / (length + block["eps"])


def live_window(filtered, length, zero_center):
    """What RASPy's network is given after `filtered` (samples, channels), NaN where muted."""
    filtered = filtered.astype(np.float64)
    centred = filtered - np.nanmean(filtered, axis=0) if zero_center else filtered
    return np.nan_to_num(centred[-length:] / np.sqrt(np.nanmean(centred**2, axis=0))).T


def write_model(folder, config, scores=(50,), dt=0.05):
    """A fold for each score. Its Kalman filter is fitted to what its network decides of noise."""
    folder.mkdir(parents=True)
    (folder / "config.yaml").write_text(yaml.safe_dump(config))
    rows = [f"{fold},{100 - score},{score}\n" for fold, score in enumerate(scores)]
    (folder / "results.csv").write_text(
        f"Validation Fold,Training Acc,Validation Acc\n{''.join(rows)}"
    )
    networks = [Network(config, seed) for seed in range(len(scores))]
    for fold, network in enumerate(networks):
        torch.save(network.state_dict(), folder / str(fold))
        shape = (80, network.channels, config["model"]["window_length"])
        logits, hidden = network(np.random.default_rng(fold).normal(size=shape))
        labels = ((logits - logits.mean(axis=0)) / logits.std(axis=0)).argmax(axis=1)
        np.savez(folder / f"{fold}_kf.npz", **fit_kalman(hidden, labels, 0.07, dt))
    return networks
