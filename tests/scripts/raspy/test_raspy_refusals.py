"""A cut, foreign or unsupported model is refused with the cause, and nothing in it is run."""

import pickle
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pytest
import torch
import yaml

from main.support.errors import InputError
from modules.decoding.kalman_fit import fit_kalman
from scripts.raspy.trained_model import import_trained_model
from tests.raspy_models import config_of, write_model


class LeavesAMark:
    def __init__(self, folder):
        self.mark = folder / "ran"

    def __reduce__(self):
        return Path.touch, (self.mark,)


def configured(section, **changes):
    def edit(folder):
        config = yaml.safe_load((folder / "config.yaml").read_text())
        config[section] |= changes
        (folder / "config.yaml").write_text(yaml.safe_dump(config))

    return edit


def with_weights(key, value):
    def edit(folder):
        state = torch.load(folder / "0", weights_only=True) | {key: value}
        torch.save({k: v for k, v in state.items() if v is not None}, folder / "0")

    return edit


def rewritten(name, change):
    return lambda folder: (folder / name).write_bytes(change((folder / name).read_bytes()))


def without(name):
    return lambda folder: (folder / name).unlink()


def with_member(name, size):
    def edit(folder):
        with zipfile.ZipFile(folder / "0", "a", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            archive.writestr(name, bytes(size))

    return edit


def other_filter(folder):
    hidden = np.random.default_rng(0).normal(size=(40, 5))
    np.savez(folder / "0_kf.npz", **fit_kalman(hidden, np.arange(40) % 4, 0.1))


FAULTS = {
    "'gel64'.*Laplacian": configured("data_preprocessor", eeg_cap_type="gel64"),
    "apply_laplacian is set": configured("data_preprocessor", apply_laplacian=True),
    "bandpass_filter.apply": configured("data_preprocessor", bandpass_filter={"apply": True}),
    r"_depthwise.weight.*\(4, 1, 15, 1\)": configured("data_preprocessor", ch_to_drop=["O1"]),
    "'ch_to_drop'.*should be text": configured("data_preprocessor", ch_to_drop=[3]),
    "'window_length'.*2048": configured("model", window_length=10**9),
    "0 hidden values": configured("model", sampling_frequency=10),
    "'avg_pool' in 'block1'.*missing": configured("model", block1={}),
    "config.yaml is missing": without("config.yaml"),
    "no 'data_preprocessor'": rewritten("config.yaml", lambda _: b"[1, 2]"),
    "holds no fold": without("0"),
    "best fold is not known": without("results.csv"),
    "best fold is 4, but": rewritten("results.csv", lambda old: old + b"4,1,99\n"),
    "0 is cut short": rewritten("0", lambda old: old[: len(old) // 2]),
    "cut short or damaged": rewritten("0", lambda old: old.replace(b"_dense", b"_dunce")),
    "not a file that torch saved": rewritten("0", lambda _: b"version https://git-lfs"),
    "not one that torch saved": lambda folder: shutil.copy(folder / "0_kf.npz", folder / "0"),
    "over 64 MB": with_member("0/more", 65 << 20),
    "TorchScript": with_member("0/constants.pkl", 1),
    "bare pickle": lambda folder: (folder / "0").write_bytes(pickle.dumps(LeavesAMark(folder))),
    "pickle of code": lambda folder: torch.save({"x": LeavesAMark(folder)}, folder / "0"),
    "a list, not a state dict": lambda folder: torch.save([1], folder / "0"),
    "lacks '_conv1.bias'": with_weights("_conv1.bias", None),
    "unknown '_ff.weight'": with_weights("_ff.weight", torch.ones(1)),
    r"'_dense.bias' has the shape \(5,\)": with_weights("_dense.bias", torch.ones(5)),
    "'_dense.bias' holds NaN": with_weights("_dense.bias", torch.full((4,), np.nan)),
    "not an array of real numbers": with_weights("_dense.bias", "text"),
    "negative variance": with_weights("_batchnorm2.running_var", -torch.ones(4)),
    "Kalman filter, is missing": without("0_kf.npz"),
    "0_kf.npz is cut short": rewritten("0_kf.npz", lambda old: old[:900]),
    "takes 5 hidden values, and this one gives 4": other_filter,
}


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    folder = tmp_path_factory.mktemp("raspy") / "model"
    write_model(folder, config_of(filters=2))
    for name in ("EEGNet.py", "instantiate.py"):
        (folder / name).write_text(f"open({str(folder / 'ran')!r}, 'w')")
    (folder / "model.pickle").write_bytes(pickle.dumps(LeavesAMark(folder)))
    return folder


@pytest.mark.parametrize("cause", FAULTS)
def test_the_cause_is_named_and_nothing_is_left(whole, tmp_path, cause):
    FAULTS[cause](folder := shutil.copytree(whole, tmp_path / "model"))
    with pytest.raises(InputError, match=cause):
        import_trained_model(folder, tmp_path / "new/decoder")
    assert list(tmp_path.iterdir()) == [folder] and not (folder / "ran").exists()


def test_a_whole_model_is_only_read_and_nothing_is_overwritten(whole, tmp_path):
    before = sorted(whole.iterdir())
    import_trained_model(whole, tmp_path)
    assert sorted(whole.iterdir()) == before
    with pytest.raises(InputError, match=r"already|not empty"):
        import_trained_model(whole, tmp_path)
