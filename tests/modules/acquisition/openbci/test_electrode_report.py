import numpy as np
import pytest
from scipy import signal

from modules.acquisition.openbci import electrode_report as figures
from modules.acquisition.openbci.electrode_report import Electrode, Report

TIME_S = np.arange(500) / 125


def tone(hz, rms):
    return rms * np.sqrt(2) * np.sin(2 * np.pi * hz * TIME_S + 1)


def test_band_rms_is_scipys():
    eeg = np.random.default_rng(0).normal(2e4, 30, (500, 3))
    hz, density = signal.periodogram(eeg, 125, np.hanning(500), detrend="linear", axis=0)
    expected = np.sqrt(density[(hz >= 1) & (hz <= 40)].sum(axis=0) * hz[1])
    assert figures.band_rms(eeg, 125, 1, 40) == pytest.approx(expected)


@pytest.mark.parametrize("mains_hz", [50, 60])
def test_eeg_hum_and_offset_are_told_apart(mains_hz):
    eeg = (tone(10, 20) + tone(mains_hz, 2000) + 150_000 + 30 * TIME_S)[:, None]
    (found,) = figures.measure_electrodes(eeg, ["C3"], 125, mains_hz, [187_500])
    assert (found.amplitude_uv, found.hum_uv) == pytest.approx((20, 2000), rel=0.01)
    assert found.problems == ["near rail", "mains hum"]
    assert figures.measure_electrodes(eeg, ["C3"], 125, None, [187_500]) == (found,)


def test_impedance_ignores_hum_and_gaps():
    voltage = tone(31.25, 6e-3 * 12_200 / np.sqrt(2)) + tone(60, 50) + 9000
    kept = np.arange(500) % 37 != 0
    assert figures.impedance_kohm(voltage[kept], TIME_S[kept]) == pytest.approx(10, rel=0.01)


def test_one_hiccup_is_not_burstiness():
    assert figures.burst_ms(np.maximum(TIME_S, 0.5), 125) == 8
    assert figures.burst_ms(np.floor(TIME_S * 2.5) / 2.5, 125) == 400


@pytest.mark.parametrize(
    ("lost", "silent", "verdict"),
    [(0, False, "good"), (10, False, "fair"), (100, False, "bad"), (0, True, "bad")],
)
def test_the_link_counts_in_the_verdict(lost, silent, verdict):
    assert Report((Electrode("C3", 15, 5, 0.1, 5),), 60, 1000, lost, 16, silent).verdict == verdict


def test_a_fault_of_every_channel_points_to_the_reference():
    railed = tuple(Electrode(name, 0, 0, 1.0) for name in ("C3", "C4"))
    (finding,) = Report(railed, 60, 1000, 0, 16).findings()
    assert "reference" in finding.advice
