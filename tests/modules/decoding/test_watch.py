from dataclasses import replace
from itertools import groupby

import numpy as np
import pytest

from main.api import StreamSpec
from main.harness import Harness
from modules.decoding.bundle import DecoderBundle
from modules.decoding.decoder_module import Decoder
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.locate import bundled_decoder, starter_decoder
from modules.decoding.prefilter import Prefilter, average_filter
from modules.decoding.watch import Watch
from modules.filtering.iir import SosFilter, design_sos
from modules.holds import Trouble
from modules.labels import Hold
from modules.quality.likeness import compare_with_calibration, find_bridges
from modules.recordings.reader import read_recording

RATE = 125
BUNDLE = DecoderBundle.load(bundled_decoder())
NAMES = BUNDLE.channels


@pytest.fixture(scope="module")
def raw():
    recording = read_recording(bundled_decoder().parent / "recording.edf")
    assert (recording.channels, recording.rate_hz) == (NAMES, RATE)
    return np.array(recording.samples[: 60 * RATE], np.float32)


@pytest.fixture(scope="module")
def eeg(raw):
    return SosFilter(design_sos(BUNDLE.filter, RATE), 16).process(raw)[2 * RATE :]


def bridged(rows, columns=(2, 3, 10)):
    rows = rows.copy()
    rows[:, columns] = rows[:, columns].mean(axis=1, keepdims=True)
    return rows


def new_watch(bundle=BUNDLE):
    aligner = Aligner(bundle.channels, RATE, bundle.channels)
    frontend = Frontend(aligner, bundle.statistics, bundle.window_samples, bundle.prefilter)
    return Watch(bundle, frontend)


def each_second(watch, rows):
    found = []
    for second in np.split(rows, len(rows) // RATE):
        watch.push(second)
        found.append(watch.trouble)
    return found


def reasons(troubles):
    return [reason for reason, _ in groupby(trouble.reason for trouble in troubles)]


TROUBLES = [
    (lambda rows: 0.1 * rows, Trouble(Hold.FAINT)),
    (lambda rows: 0.3 * rows, Trouble(Hold.FAINT)),
    (lambda rows: 4 * rows, Trouble(Hold.STRONG)),
    (bridged, Trouble(Hold.BRIDGED, ("C3", "C4", "F3"))),
    (lambda rows: np.roll(rows, 8, axis=1), Trouble(Hold.EXCHANGED, NAMES)),
]


@pytest.mark.parametrize(("spoil", "trouble"), TROUBLES)
def test_trouble_is_named_within_seconds_and_the_hold_ends_when_it_is_mended(eeg, spoil, trouble):
    watch = new_watch()
    assert reasons(each_second(watch, eeg)) == [Hold.NONE]
    assert each_second(watch, spoil(eeg[: 4 * RATE]))[-1] == trouble
    assert not each_second(watch, eeg[: 20 * RATE])[-1].reason


@pytest.mark.parametrize(("spoil", "trouble"), [*TROUBLES, (np.copy, Trouble())])
def test_a_few_seconds_of_raw_eeg_are_compared_with_the_calibration(raw, spoil, trouble):
    assert compare_with_calibration(spoil(raw[: 4 * RATE]), RATE, NAMES, BUNDLE) == trouble


def with_common_average(bundle):
    """The bundle as if its calibration had been referenced to the average."""
    average, model = average_filter(16), bundle.prefilter.alignment
    root = average.matrix @ model.unwhitening
    powers, axes = np.linalg.eigh(root @ root.T)
    sizes, axes = np.sqrt(powers[::-1] + 1e-4 * powers.mean()), axes[:, ::-1]
    turn = (axes / sizes).T[:15] @ root
    model = replace(
        model,
        whitening=np.ascontiguousarray((axes / sizes).T),
        unwhitening=axes * sizes,
        states=turn @ model.states @ turn.T,
        readout=turn @ model.readout @ turn.T,
    )
    return replace(bundle, prefilter=Prefilter(average, alignment=model))


@pytest.mark.parametrize(("spoil", "trouble"), [*TROUBLES, (np.copy, Trouble())])
def test_a_common_average_finds_trouble_from_the_start_under_any_reference(
    raw, eeg, spoil, trouble
):
    bundle, common = with_common_average(BUNDLE), 30 * np.sin(np.arange(5 * RATE))[:, None]
    assert each_second(new_watch(bundle), spoil(eeg[: 5 * RATE] + common))[-1] == trouble
    assert compare_with_calibration(spoil(raw[: 5 * RATE] + common), RATE, NAMES, bundle) == trouble


def test_bridges_are_found_with_no_decoder_and_flat_channels_are_none(raw):
    rows = raw[: 4 * RATE].copy()
    rows[:, 5:7] = 0
    assert find_bridges(rows, RATE, NAMES) == Trouble()
    assert find_bridges(bridged(rows), RATE, NAMES).channels == ("C3", "C4", "F3")


@pytest.mark.parametrize(("spoil", "trouble"), TROUBLES)
def test_a_hold_ends_by_itself_once_the_decoder_has_caught_up(eeg, spoil, trouble):
    watch = new_watch()
    each_second(watch, eeg)
    found = each_second(watch, spoil(np.tile(eeg, (3, 1))))
    assert reasons(found) == [Hold.NONE, trouble.reason, Hold.NONE]


def test_going_on_accepts_one_bridge_but_not_the_next(eeg):
    watch, rows = new_watch(), bridged(eeg[: 10 * RATE], (2, 10))
    assert each_second(watch, rows)[-1] == Trouble(Hold.BRIDGED, ("C3", "F3"))
    watch.go_on()
    assert reasons(each_second(watch, rows)) == [Hold.NONE]
    assert each_second(watch, bridged(rows, (3, 11)))[-1].channels == ("C3", "C4", "F3", "F4")


@pytest.mark.parametrize(("bad", "reason"), [(4, Hold.NONE), (5, Hold.BAD_ELECTRODES)])
def test_over_a_quarter_of_bad_electrodes_hold_the_task_until_they_are_mended(eeg, bad, reason):
    watch, rows = new_watch(), eeg[: 8 * RATE].copy()
    rows[:, :bad] = np.nan
    each_second(watch, rows)
    watch.go_on()
    assert watch.trouble == Trouble(reason, NAMES[:bad] if reason else ())
    assert not each_second(watch, eeg[: 3 * RATE])[-1].reason


def test_the_starter_takes_a_stranger_as_they_come_but_not_a_later_bridge(eeg):
    starter = DecoderBundle.load(starter_decoder())
    watch, eeg = new_watch(starter), bridged(np.tile(eeg, (2, 1)), (6, 7))
    assert reasons(each_second(watch, eeg)) == [Hold.NONE]
    assert watch.standing_bridges.channels == starter.channels[6:8]
    assert each_second(watch, bridged(eeg[: 4 * RATE]))[-1].reason == Hold.BRIDGED


def test_the_decoder_publishes_the_hold_and_the_operator_ends_it(eeg, caplog):
    spec = StreamSpec(NAMES, RATE, unit="uV", history=(BUNDLE.filter.describe(),))
    decoder = Decoder(decoder=bundled_decoder())
    harness = Harness(decoder, filtered=spec)
    rows = np.split(bridged(eeg[: 6 * RATE]), 30)
    held = [harness.step(filtered=part) for part in rows[:-1]][-1]
    assert (held["decoder_hold"], held["decoder_ready"]) == (Hold.BRIDGED, 0)
    assert np.flatnonzero(held["hold_channels"]).tolist() == [2, 3, 10]
    assert "bridged them: C3, C4, F3. The task waits." in caplog.text
    decoder.go_on = True
    decoder.changed("go_on")
    going = harness.step(filtered=rows[-1])
    assert (going["decoder_hold"], going["decoder_ready"]) == (Hold.NONE, 1)
