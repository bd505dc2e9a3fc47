import numpy as np
import pytest
from scipy.signal import sosfilt

from main.api import StreamSpec
from main.harness import Harness
from modules.acquisition.stand_in.simulator import Simulator
from modules.channels import OPENBCI_CHANNELS, SAMPLE_CLOCK_CHANNELS
from modules.decoding.decoder_module import Decoder
from modules.decoding.filter_module import IirFilter
from modules.filtering.iir import FilterSettings, design_sos
from modules.labels import ChannelFault, Cue
from modules.quality.signal_check_module import SignalCheck
from modules.recordings.reader import read_recording

EEG = StreamSpec(("C3", "Cz", "C4", "Fp1"), 125, unit="uV", info={"rail_uv": 187_500.0})
CLOCK = StreamSpec(SAMPLE_CLOCK_CHANNELS, 125, dtype="int64")


def noise(seconds=10):
    return np.random.default_rng(0).normal(20_000, 10, (125 * seconds, 4))


def by_tick(rows, rate=125):
    return np.split(rows, np.arange(1, len(rows) * 20 // rate) * rate // 20)


def run(eeg, spec=EEG, **params):
    harness = Harness(SignalCheck(**params), eeg=spec)
    ticks = [harness.step(eeg=rows) for rows in by_tick(eeg, int(spec.rate_hz))]
    return {name: np.squeeze([tick[name] for tick in ticks]) for name in ticks[0]}


def test_ordinary_eeg_with_blinks_offsets_and_hum_is_clean(shared_data):
    real = read_recording(shared_data / "physionet/S007/S007R11.edf")
    faults = run(real.samples[:-160], StreamSpec(real.channels, 160))["channel_faults"]
    # At the edge of the cap, this recording has a few real bursts of muscle.
    assert not (faults & ~int(ChannelFault.SWING | ChannelFault.MUSCLE)).any()
    assert np.mean(faults != 0) < 0.002
    simulated = Simulator(OPENBCI_CHANNELS, 125, np.random.default_rng(0)).generate(7500, Cue.UP)
    assert run(simulated, StreamSpec(OPENBCI_CHANNELS, 125))["signal_clean"].all()
    hum = 500 * np.sin(np.arange(1250) * 2 * np.pi * 60 / 125)[:, None]
    found = run(noise() + hum)
    # The notch takes a moment to settle, and that moment must leave the decoder's window.
    assert not found["channel_faults"].any() and found["signal_clean"][30:].all()


def test_no_range_is_assumed_but_a_channel_at_its_rail_is_flat():
    eeg = noise() + 200_000
    eeg[250:, 2] = 400_000
    found = run(eeg, StreamSpec(EEG.channels, 125, unit="uV"))
    assert found["signal_clean"][:40].all()
    assert (found["channel_faults"][-1] & ChannelFault.FLAT.value).tolist() == [0, 0, 2, 0]


@pytest.mark.parametrize("size", [1e3, 1e5])
def test_a_spike_is_unclean_until_its_ringing_has_left_the_window(size):
    spike = np.zeros((1250, 4))
    spike[250, 1] = size
    ringing = sosfilt(design_sos(FilterSettings(), 125), spike[:, 1])
    gone_s = np.flatnonzero(abs(ringing) > 5)[-1] / 125 + 1
    unclean = np.flatnonzero(run(noise() + spike)["signal_clean"] == 0)
    assert unclean.tolist() == list(range(40, unclean[-1] + 1))
    assert gone_s <= (unclean[-1] + 2) / 20 < gone_s + 0.5


@pytest.mark.parametrize(
    ("value", "fault"),
    [(-170_000, "RAILED"), (20_000, "FLAT"), (np.nan, "SPIKE"), (np.inf, "SPIKE")],
)
def test_a_fault_is_named_once_and_clears(value, fault, caplog):
    eeg = noise()
    eeg[250:500, 2] = value
    found = run(eeg)
    assert found["channel_faults"][60].tolist() == [0, 0, ChannelFault[fault], 0]
    assert not found["signal_clean"][42:100].any()
    assert found["signal_clean"][140:].all() and found["signal_ok"].all()
    assert 1 <= len(caplog.messages) == len(set(caplog.messages))
    assert all(": C4. " in message for message in caplog.messages)


def test_a_channel_that_the_decoder_does_not_read_blocks_nothing(random_decoder, caplog):
    eeg = noise(2)
    eeg[:, 3] = 187_500
    found = run(eeg, decoder=random_decoder)
    assert found["signal_clean"].all() and found["channel_faults"][:, 3].all()
    assert not caplog.messages
    assert not run(eeg, channels=["fp1"])["signal_clean"].any()


def test_bursts_are_no_loss_but_silence_is():
    harness, bursts = Harness(SignalCheck(), eeg=EEG), iter(np.split(noise(), 20 + 5))

    def burst(then_silent):
        return [harness.step(eeg=next(bursts)), *(harness.step() for _ in range(then_silent))]

    assert not harness.step()["signal_ok"]
    for ticks in (burst(10), burst(10)):
        assert all(tick["signal_ok"] for tick in ticks)
        # Between bursts the window stands still, and must not be learnt from again and again.
        assert ticks[0]["signal_clean"] and not any(tick["signal_clean"] for tick in ticks[3:])
    assert not burst(15)[-1]["signal_ok"]
    back = [burst(0)[0] for _ in range(5)]
    assert all(tick["signal_ok"] for tick in back)
    assert not back[1]["signal_clean"] and back[-1]["signal_clean"]


@pytest.mark.parametrize("lost", [True, False])
def test_a_lost_or_stale_row_costs_little_more_than_a_window(lost):
    clock = np.stack([1000 + np.arange(1250), np.zeros(1250, int)], axis=1)
    clock[np.s_[250:, 0] if lost else (250, 1)] += 1
    harness = Harness(SignalCheck(), eeg=EEG, sample_clock=CLOCK)
    pairs = zip(by_tick(noise()), by_tick(clock), strict=True)
    clean = [harness.step(eeg=eeg, sample_clock=rows)["signal_clean"].item() for eeg, rows in pairs]
    assert clean.index(0) == 40
    assert 20 <= clean.count(0) <= 29


@pytest.mark.parametrize("rate", [125, 250])
def test_spikes_do_not_stay_in_the_normaliser(random_decoder, rate):
    spec = StreamSpec(EEG.channels, rate, unit="uV")

    def last_hidden(eeg, guarded):
        check = Harness(SignalCheck(decoder=random_decoder), eeg=spec)
        iir = Harness(IirFilter(decoder=random_decoder), eeg=spec)
        faults = check.module.channel_faults.spec
        decoder = Harness(
            Decoder(decoder=random_decoder),
            filtered=iir.module.filtered.spec,
            channel_faults=faults,
        )
        for rows in by_tick(eeg, rate):
            found = check.step(eeg=rows)["channel_faults"] * guarded
            hidden = decoder.step(**iir.step(eeg=rows), channel_faults=found)["decoder_h"]
        return hidden

    spiking = noise(20)
    spiking[100:400:50, 0] += 1e5
    expected = last_hidden(noise(20), False)
    guarded, exposed = (abs(last_hidden(spiking, on) - expected).max() for on in (True, False))
    assert guarded < exposed / 5


@pytest.mark.parametrize("values", [[187_500] * 4, [0] * 4, [-187_500, 0, 187_500, 5]])
def test_the_signal_is_lost_while_every_channel_in_use_is_railed_or_flat(values, caplog):
    eeg = noise()
    eeg[250:500] = values
    ok = run(eeg)["signal_ok"]
    assert ok[:40].all() and not ok[43:80].any() and ok[120:].all()
    assert caplog.text.count("the task waits") == 1
    eeg[:, 3] = noise()[:, 3]
    assert run(eeg)["signal_ok"].all()
    assert not run(eeg, channels=["C3", "C4"])["signal_ok"][43:80].any()
