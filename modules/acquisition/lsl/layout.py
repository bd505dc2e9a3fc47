"""What an LSL stream says of itself, and which of its columns are EEG."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from main.support.errors import InputError
from modules.channels import match_channels
from modules.units import microvolts_in

MAX_CHANNELS = 1024
MAX_RATE_HZ = 100_000

_NOT_EEG = re.compile(r"trig|sti|status|marker|count|time|acc|gyr|aux|batt|[hv]?e[ocmk]g", re.I)


@dataclass(frozen=True)
class StreamLayout:
    """A stream's description. A label, type or unit that it does not give is empty."""

    rate_hz: float
    labels: tuple[str, ...]
    types: tuple[str, ...]
    units: tuple[str, ...]

    @classmethod
    def of(cls, info: Any) -> "StreamLayout":
        """From the full `pylsl.StreamInfo` that an inlet fetches."""
        described = []
        channel = info.desc().child("channels").child("channel")
        for _ in range(info.channel_count()):
            described.append(
                [channel.child_value(key).strip() for key in ("label", "type", "unit")]
            )
            channel = channel.next_sibling("channel")
        return cls(info.nominal_srate(), *zip(*described, strict=True))

    def eeg_columns(
        self, owner: str, names: Sequence[str] | None, wanted: Sequence[str] | None
    ) -> dict[str, int]:
        """Each channel's column. `names` replace the labels; `owner` names the stream in errors."""
        if names is not None and len(names) != len(self.labels):
            raise InputError(
                f"{owner} has {len(self.labels)} channels, but 'channel_names' has {len(names)}."
            )
        names = names or [label or f"ch{n}" for n, label in enumerate(self.labels, 1)]
        if wanted is None:
            wanted = [
                name
                for name, kind in zip(names, self.types, strict=True)
                if (kind.upper() == "EEG" if kind else not _NOT_EEG.match(name))
            ]
        if not wanted:
            raise InputError(
                f"{owner} has no channel of type EEG. Set 'channels' to some of {', '.join(names)}."
            )
        return dict(zip(wanted, match_channels(wanted, names, owner), strict=True))

    def microvolts_per_unit(self, owner: str, column: int, unit: str | None) -> float:
        """The factor that turns a column into microvolts. `unit` replaces the stream's own."""
        unit = unit or self.units[column]
        if (scale := microvolts_in(unit, powers_of_ten=True)) is None:
            said = f"the unknown unit '{unit}'" if unit else "no unit"
            raise InputError(
                f"{owner} gives {said} for channel {column + 1}. Set 'unit' to V, mV, uV or nV."
            )
        return scale
