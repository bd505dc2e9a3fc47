import pickle
import subprocess
import sys

import numpy as np
import pytest

from main.api import InputError, StreamSpec
from main.harness import Harness
from modules.channels import OPENBCI_CHANNELS
from modules.decoding.decoder_module import Decoder
from modules.decoding.eegnet import EEGNet
from modules.decoding.filter_module import FirFilter, IirFilter
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.locate import bundled_decoder, flicker_decoder, starter_decoder
from modules.filtering.iir import FilterSettings

CHANNELS = ("C4..", "Fp1", "C3..", "CZ")
AS_TRAINED = FilterSettings(mains_hz=50, low_hz=8, high_hz=30).describe()


def stream(rate=125, channels=CHANNELS, history=(AS_TRAINED,)):
    return StreamSpec(channels, rate, history=history)


@pytest.mark.parametrize("rate", [125, 160])
def test_it_is_silent_for_a_second_then_equals_the_offline_chain(
    random_bundle, random_decoder, rate
):
    eeg = np.random.default_rng(0).normal(0, 10, (2 * rate, 4))
    aligner = Aligner(CHANNELS, rate, random_bundle.channels)
    normalized = Frontend(aligner, random_bundle.statistics, 125).process(eeg)
    network = EEGNet(random_bundle.weights, 125)
    harness = Harness(Decoder(decoder=random_decoder), filtered=stream(rate))
    for tick in range(1, 41):
        sent = tick * rate // 20
        outputs = harness.step(filtered=eeg[(tick - 1) * rate // 20 : sent])
        if tick < 20:
            assert not any(output.any() for output in outputs.values())
            continue
        logits, hidden = network.infer(normalized[: aligner.output_count(sent)][-125:].T)
        assert outputs["decoder_ready"] == 1
        np.testing.assert_array_equal(outputs["decoder_output"], logits)
        np.testing.assert_array_equal(outputs["decoder_h"], hidden)
    np.testing.assert_equal(harness.step(), outputs)  # A tick that brings no sample.
    assert harness.module.facts == {"decoder": str(random_decoder), "trained_on_stand_in": True}


@pytest.mark.parametrize(
    ("spec", "reason"),
    [
        (stream(channels=("C3", "C4")), "has no channel Cz"),
        (stream(history=()), "no band-pass, but training used band-pass 8-30 Hz"),
        (stream(history=(FilterSettings().describe(),)), "has had band-pass 4-40 Hz"),
        (stream(history=(AS_TRAINED, AS_TRAINED)), "and then band-pass"),
    ],
)
def test_an_input_that_does_not_fit_is_refused(random_decoder, spec, reason):
    with pytest.raises(InputError, match=reason):
        Harness(Decoder(decoder=random_decoder), filtered=spec)


def test_a_stage_that_training_lacked_is_warned_of(random_decoder, caplog):
    Harness(Decoder(decoder=random_decoder), filtered=stream(history=("my average", AS_TRAINED)))
    assert "trained without: my average." in caplog.text


def test_a_fir_filter_of_the_same_band_may_take_the_iir_filters_place(random_decoder, caplog):
    fir = Harness(FirFilter(decoder=random_decoder), eeg=stream(history=()))
    Harness(Decoder(decoder=random_decoder), filtered=fir.module.filtered.spec)
    assert "trained behind an IIR filter" in caplog.text


def test_a_model_can_require_a_kind_of_decoder(random_decoder):
    with pytest.raises(InputError, match="--set spatial=ica"):
        Harness(Decoder(decoder=random_decoder, requires="ica"), filtered=stream())


IN_LOOP_PROCESS = """
import pickle, sys
import numpy as np
from numba.core.dispatcher import Dispatcher
from main.harness import Harness
from main.signals import ValueSpec

def compiled():
    ours = [vars(module) for name, module in sys.modules.items() if name.startswith("modules.")]
    kernels = [item for names in ours for item in names.values() if isinstance(item, Dispatcher)]
    return sum(len(kernel.signatures) for kernel in kernels)

iir, decoder = pickle.load(sys.stdin.buffer)
iir.prepare = decoder.prepare = lambda: None
eeg = iir.eeg.spec
width = len(eeg.channels)
first = Harness(iir, eeg=eeg)
faults = ValueSpec((width,), "int8")
second = Harness(decoder, filtered=decoder.filtered.spec, channel_faults=faults)
after_setup = compiled()
for rows in (0, 1, 7, 300, 8, *[250] * 18):
    filtered = first.step(eeg=np.random.default_rng(0).normal(size=(rows, width)))
    outputs = second.step(**filtered, channel_faults=rows == 7)
assert outputs["decoder_h"].any()
assert compiled() == after_setup > 0
assert not {"scipy.signal", "torch", "pydantic"} & sys.modules.keys()
"""


@pytest.mark.parametrize(
    ("rate", "channels", "shipped"),
    [
        (125, ("C3", "Cz", "C4"), None),
        (160, CHANNELS, None),
        (125, OPENBCI_CHANNELS, bundled_decoder),
        (125, OPENBCI_CHANNELS, starter_decoder),
        (125, OPENBCI_CHANNELS, flicker_decoder),
    ],
)
def test_a_loop_process_compiles_nothing_after_setup_and_stays_light(
    random_decoder, rate, channels, shipped
):
    folder = shipped() if shipped else random_decoder
    iir, decoder = IirFilter(decoder=folder), Decoder(decoder=folder)
    iir.eeg.spec = stream(rate, channels, history=())
    iir.prepare()
    decoder.filtered.spec = iir.filtered.spec
    decoder.prepare()
    command = [sys.executable, "-c", IN_LOOP_PROCESS]
    child = subprocess.run(command, input=pickle.dumps((iir, decoder)), capture_output=True)
    assert child.returncode == 0, child.stderr.decode()
