"""What a RASPy trained model's config.yaml says of its live path."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from main.support.errors import InputError
from main.support.stored_json import Flag, JsonFormat, Strict
from main.support.yaml_file import read_yaml
from modules.channels import OPENBCI_CHANNELS, channel_key

RESTORE = "Copy the model's folder again, as RASPy wrote it."
CAP = "openbci16"
_RETRAIN = "Train a decoder on its recordings instead, with: synaptick train CONFIG"
_FORMAT = JsonFormat("model", RESTORE, version=None)

# The limits keep every array that follows from them under what a decoder's files may hold.
_Samples = Annotated[int, Strict(ge=1, le=2048)]
_Filters = Annotated[int, Strict(ge=1, le=64)]
_Extent = tuple[Annotated[int, Strict(ge=1, le=1)], _Samples]
"""Over channels, and over time."""


@dataclass(kw_only=True)
class NetworkBlock:
    avg_pool: _Extent
    max_norm_value: Annotated[float, Strict(gt=0, allow_inf_nan=False)]
    eps: Annotated[float, Strict(ge=0, allow_inf_nan=False)]


@dataclass(kw_only=True)
class _FirstBlock(NetworkBlock):
    conv: _Extent


@dataclass(kw_only=True)
class _SecondBlock(NetworkBlock):
    sep_conv: _Extent


@dataclass
class Architecture:
    num_temporal_filters: _Filters
    num_spatial_filters: _Filters
    window_length: _Samples
    sampling_frequency: _Samples
    """How many samples the window is resampled to."""
    block1: _FirstBlock
    block2: _SecondBlock


@dataclass
class _Preprocessor:
    eeg_cap_type: str
    sampling_frequency: Annotated[float, Strict(gt=0, le=100_000)]
    ch_to_drop: list[str] | None = None
    zero_center: Flag = True
    normalizer_type: Any = "welfords"


@dataclass
class RaspyModelSettings:
    """The keys that matter live, under RASPy's names."""

    data_preprocessor: _Preprocessor
    model: Architecture
    dataset_generator: dict[str, Any] | None = field(default_factory=dict)

    @property
    def channels(self) -> tuple[str, ...]:
        dropped = set(map(channel_key, self.data_preprocessor.ch_to_drop or ()))
        return tuple(name for name in OPENBCI_CHANNELS if channel_key(name) not in dropped)

    def doubts(self) -> Iterator[str]:
        """What the configuration says that the decoder does not follow."""
        front, known = self.data_preprocessor, set(map(channel_key, OPENBCI_CHANNELS))
        if unknown := [name for name in front.ch_to_drop or () if channel_key(name) not in known]:
            yield f"ch_to_drop names {', '.join(unknown):.200}, which the cap does not have."
        if front.normalizer_type != "welfords":
            yield (
                f"normalizer_type is {front.normalizer_type!r:.40}, but the decoder divides each "
                "channel by its root mean square since the session began."
            )
        labels = _value(self.dataset_generator, "dataset_operation")
        selected = _value(labels, "selected_labels")
        if _value(labels, "relabel") or selected not in (None, [0, 1, 2, 3]):
            yield (
                "dataset_operation chose or renamed the labels. The four outputs are taken as "
                "left, right, up and down all the same: check that with synaptick evaluate."
            )


def read_settings(path: Path) -> RaspyModelSettings:
    """Refuses a model whose input we cannot prepare as RASPy did."""
    if not path.is_file():
        raise InputError(f"{path} is missing, and only it describes the network. {RESTORE}")
    stored = read_yaml(path).plain()
    if not isinstance(front := _value(stored, "data_preprocessor"), dict):
        raise InputError(f"{path} is not RASPy's: it has no 'data_preprocessor'. {RESTORE}")
    if (cap := front.get("eeg_cap_type", CAP)) != CAP:
        raise InputError(
            f"{path}: eeg_cap_type is {cap!r:.40}, and only {CAP} can be imported. Models of "
            "other caps were usually trained behind a Laplacian that their configuration does "
            f"not record. {_RETRAIN}"
        )
    if front.get("apply_laplacian") or stored.get("apply_laplacian"):
        raise InputError(
            f"{path}: apply_laplacian is set, and the Laplacian that the model was trained "
            f"behind is not stored with it. {_RETRAIN}"
        )
    if _value(front.get("bandpass_filter"), "apply"):
        raise InputError(
            f"{path}: bandpass_filter.apply is set, so the model was trained behind a second "
            f"band-pass, which an imported decoder does not have. {_RETRAIN}"
        )
    settings = _FORMAT.check(stored, RaspyModelSettings, path)
    if not settings.channels:
        raise InputError(f"{path}: ch_to_drop leaves no channel. {RESTORE}")
    return settings


def _value(section: Any, key: str) -> Any:
    return section.get(key) if isinstance(section, dict) else None
