"""How good each electrode and the link are, and what to do about those that are not."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from modules.acquisition.openbci.cyton_protocol import TEST_CURRENT_HZ, impedance_ohms
from modules.filtering.mains import MAINS_HZ
from modules.flicker import placement_advice
from modules.holds import HOLD_WORDS, Trouble
from modules.labels import Hold

RAILED, NEAR_RAIL = 0.9, 0.75
"""Fractions of the amplifier's range, as in OpenBCI's own GUI."""
FLAT_UV, NOISY_UV = 0.5, 100.0
HUM_UV = 1000.0
"""Real Cytons show up to 700 uV on channels with good EEG, and 3,500 or more on loose leads."""
HIGH_KOHM, OPEN_KOHM = 50.0, 750.0
SOME_LOSS, HEAVY_LOSS = 0.005, 0.05
BURST_MS = 50.0

_EEG_BAND_HZ = (1.0, 40.0)
_HUM_HALF_WIDTH_HZ = 1.5
_SAME_BURST_S = 0.002


class Problem(NamedTuple):
    """A finding. A serious one makes a session pointless; another makes it worse."""

    serious: bool
    advice: str


PROBLEMS = {
    "railed": Problem(True, "Reseat the electrode and add gel."),
    "flat": Problem(True, "Check the lead, its pin, and that the channel is switched on."),
    "no contact": Problem(True, "The electrode is off the scalp, or its lead is broken."),
    "unsteady": Problem(True, "Its contact comes and goes. Reseat it, and secure the lead."),
    "bridged": Problem(True, HOLD_WORDS[Hold.BRIDGED].advice),
    "exchanged": Problem(True, HOLD_WORDS[Hold.EXCHANGED].advice),
    "near rail": Problem(False, "Add gel and let it settle for a minute, or lower the gain."),
    "noisy": Problem(False, "Ask the participant to sit still and relax, and secure the lead."),
    "mains hum": Problem(False, "Improve the contact, and move away from mains cables."),
    "high impedance": Problem(False, "Part the hair, clean the skin and add gel."),
    "faint": Problem(False, HOLD_WORDS[Hold.FAINT].advice),
    "strong": Problem(False, HOLD_WORDS[Hold.STRONG].advice),
    "unlike": Problem(False, HOLD_WORDS[Hold.UNLIKE].advice),
}


@dataclass(frozen=True)
class Electrode:
    """One channel's figures. None is a figure that was not, or could not be, measured."""

    name: str
    amplitude_uv: float
    """RMS from 1 to 40 Hz."""
    hum_uv: float
    """RMS at the mains frequency."""
    rail_fraction: float | None
    impedance_kohm: float | None = None
    faults: tuple[str, ...] = ()
    """Those of `PROBLEMS` that this channel's own figures cannot show."""
    used: bool = True
    """Whether the session reads this channel. If not, it has no problems."""

    @property
    def is_dead(self) -> bool:
        """Whether it is railed or flat, so that it shows neither EEG nor the test current."""
        return (self.rail_fraction or 0.0) >= RAILED or self.amplitude_uv < FLAT_UV

    @property
    def problems(self) -> list[str]:
        if not self.used:
            return []
        rail, kohm = self.rail_fraction or 0.0, self.impedance_kohm or 0.0
        found = {
            "railed": rail >= RAILED,
            "flat": self.amplitude_uv < FLAT_UV,
            "no contact": kohm > OPEN_KOHM,
            "near rail": rail >= NEAR_RAIL,
            "noisy": self.amplitude_uv > NOISY_UV,
            "mains hum": self.hum_uv > HUM_UV,
            "high impedance": kohm > HIGH_KOHM,
        }
        names = [name for name in PROBLEMS if found.get(name) or name in self.faults]
        # A serious problem explains all the others.
        return names[:1] if names and PROBLEMS[names[0]].serious else names

    @property
    def verdict(self) -> str:
        return _verdict([PROBLEMS[name] for name in self.problems])


@dataclass(frozen=True)
class Report:
    """The state of the cap and the link."""

    electrodes: tuple[Electrode, ...]
    mains_hz: float | None
    """Stated or measured. None if there is no clear hum."""
    samples: int
    samples_lost: int
    """Missing or stale."""
    burst_ms: float
    silent: bool = False
    """Samples have stopped coming, so the electrodes' figures are old."""
    latency_advice: str = ""
    """How to cure bursts on this board and computer."""
    wrong_rate: str = ""
    """What to say if samples do not arrive at the declared rate."""
    impedance_due: tuple[str, ...] = ()
    """The channels whose impedance was asked for, and has not been measured yet."""
    stand_in: str = ""
    """What made the EEG, if it was not a person."""
    trouble: Trouble = field(default_factory=Trouble)
    """Bridges, or how the EEG differs from a decoder's calibration."""
    for_flicker: bool = False
    """Whether only the electrodes that a flicker decoder reads are judged."""
    placement: str = ""
    """Where to move electrodes, if that decoder would do better with more of them."""

    def judged_for_flicker(self, used: Sequence[str]) -> "Report":
        """Return a copy that judges only the channels in `used`, and says if they are too few."""
        electrodes = tuple(replace(each, used=each.name in used) for each in self.electrodes)
        advice = placement_advice([each.name for each in electrodes])
        return replace(self, electrodes=electrodes, for_flicker=True, placement=advice)

    def with_trouble(self, trouble: Trouble) -> "Report":
        """Return a copy that tells of `trouble`, also at each electrode concerned."""
        faults = (trouble.reason.name.lower(),)
        electrodes = tuple(
            replace(each, faults=faults) if each.name in trouble.channels else each
            for each in self.electrodes
        )
        return replace(self, electrodes=electrodes, trouble=trouble)

    @property
    def loss_fraction(self) -> float:
        return self.samples_lost / max(1, self.samples + self.samples_lost)

    @property
    def verdict(self) -> str:
        return _verdict(self.findings())

    def findings(self) -> list[Problem]:
        found = self._link_findings()
        for name, problem in PROBLEMS.items():
            affected = [each.name for each in self.electrodes if name in each.problems]
            if len(affected) == sum(each.used for each in self.electrodes) > 1:
                advice = f"every channel. First check the reference and ground. {problem.advice}"
            else:
                advice = f"{', '.join(affected)}. {problem.advice}"
            if name == self.trouble.reason.name.lower():
                found.append(Problem(problem.serious, f"{self.trouble.cause} {problem.advice}"))
            elif affected:
                found.append(Problem(problem.serious, f"{name.capitalize()}: {advice}"))
        if self.placement:
            found.append(Problem(False, self.placement))
        if self.impedance_due:
            advice = f"Impedance is not measured yet: {', '.join(self.impedance_due)}."
            found.append(Problem(False, advice))
        return sorted(found, key=lambda problem: not problem.serious)

    def _link_findings(self) -> list[Problem]:
        found = [Problem(True, self.wrong_rate)] if self.wrong_rate else []
        if self.silent:
            advice = "Samples have stopped. Check the dongle, and the board's switch and battery."
            found.append(Problem(True, advice))
        if self.loss_fraction > SOME_LOSS:
            advice = (
                f"{self.loss_fraction:.1%} of samples were lost. Bring the dongle close to the "
                "board on an extension lead, away from USB 3 ports, and charge the battery."
            )
            found.append(Problem(self.loss_fraction > HEAVY_LOSS, advice))
        if self.burst_ms > BURST_MS:
            advice = f"Samples come in bursts of {self.burst_ms:.0f} ms, so the cursor will lag."
            found.append(Problem(False, f"{advice} {self.latency_advice}".strip()))
        return found


def _verdict(problems: Sequence[Problem]) -> str:
    if any(each.serious for each in problems):
        return "bad"
    return "fair" if problems else "good"


def band_rms(eeg_uv: NDArray, rate_hz: float, low_hz: float, high_hz: float) -> NDArray:
    """Each channel's RMS within a band, for (samples, channels) with any offset and drift."""
    time = np.linspace(-1, 1, len(eeg_uv))
    slope, offset = np.polyfit(time, eeg_uv.astype(np.float64), 1)
    window = np.hanning(len(eeg_uv))[:, None]
    spectrum = np.fft.rfft(window * (eeg_uv - offset - np.outer(time, slope)), axis=0)
    frequency_hz = np.fft.rfftfreq(len(eeg_uv), 1 / rate_hz)
    power = np.abs(spectrum[(low_hz <= frequency_hz) & (frequency_hz <= high_hz)]) ** 2
    return np.sqrt(2 * power.sum(axis=0) / (len(eeg_uv) * np.sum(window**2)))


def hum_rms(eeg_uv: NDArray, rate_hz: float, mains_hz: float) -> NDArray:
    return band_rms(eeg_uv, rate_hz, mains_hz - _HUM_HALF_WIDTH_HZ, mains_hz + _HUM_HALF_WIDTH_HZ)


def measure_electrodes(
    eeg_uv: NDArray,
    names: Sequence[str],
    rate_hz: float,
    mains_hz: float | None,
    rails_uv: Sequence[float] | None,
) -> tuple[Electrode, ...]:
    """Measure everything but impedance, from a second or more of (samples, channels).

    Without `mains_hz`, a channel's hum is the larger of that at 50 and at 60 Hz.
    """
    amplitudes = band_rms(eeg_uv, rate_hz, *_EEG_BAND_HZ)
    candidates_hz = [mains_hz] if mains_hz else MAINS_HZ
    hums = np.max([hum_rms(eeg_uv, rate_hz, hum_hz) for hum_hz in candidates_hz], axis=0)
    rails = [None] * len(names) if rails_uv is None else (abs(eeg_uv).max(0) / rails_uv).tolist()
    return tuple(map(Electrode, names, amplitudes.tolist(), hums.tolist(), rails))


def impedance_kohm(voltage_uv: NDArray, time_s: NDArray) -> float:
    """Estimate impedance from one channel under the test current. The samples may have gaps.

    Fitting the current's own frequency keeps EEG out of the figure. Hum is fitted beside it,
    since a short or broken stretch would let it leak in.
    """
    phases = 2 * np.pi * np.outer((TEST_CURRENT_HZ, *MAINS_HZ), time_s)
    waves = [wave(phase) for phase in phases for wave in (np.sin, np.cos)]
    basis = np.column_stack([*waves, np.ones(len(time_s)), time_s - time_s[0]])
    weights = np.linalg.lstsq(basis, voltage_uv.astype(np.float64), rcond=None)[0]
    return impedance_ohms(float(np.hypot(*weights[:2]) / np.sqrt(2))) / 1000


def burst_ms(arrival_s: NDArray, rate_hz: float) -> float:
    """Return the length of the median sample's burst, given each sample's time of arrival."""
    bursts = np.cumsum(np.diff(arrival_s, prepend=arrival_s[0]) > _SAME_BURST_S)
    return float(1000 * np.median(np.bincount(bursts)[bursts]) / rate_hz)
