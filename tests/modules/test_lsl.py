"""liblsl is loaded only in a child that has a loopback configuration and its own network."""

import configparser
import functools
import os
import shutil
import subprocess
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest

from main.harness import Harness
from main.messages import decode
from main.replay import replay_session
from main.run import RunOptions
from main.session import open_session
from main.support.errors import InputError
from main.support.system import elapsed_s
from modules import lsl
from modules.acquisition.lsl import inlet as receiving
from modules.acquisition.lsl.inlet_module import LslInlet
from modules.acquisition.lsl.markers_module import LslMarkers
from modules.labels import Cue, GameState, Link
from modules.recordings.session.read import read_session
from tests.support import ROOT, start, synaptick, synaptick_json, ticks_on_disk, wait_for, write

OWN_NETWORK = ["unshare", "-rn", "sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
COLUMNS = [("C3", "EEG", "volts"), ("TRG", "stim", ""), ("C4", "EEG", "mV")]
SCENARIOS = {}


def isolated(scenario):
    """Make a test that runs `scenario(pylsl, folder)` in such a child."""
    SCENARIOS[scenario.__name__] = scenario

    def test(tmp_path):
        config = lsl.write_loopback_config(tmp_path)
        assert config.is_file()
        finished = subprocess.run(
            [*own_network(), sys.executable, __file__, scenario.__name__, tmp_path],
            env=os.environ | {"LSLAPICFG": str(config), "PYTHONPATH": str(ROOT)},
            capture_output=True,
            text=True,
            timeout=200,
        )
        if "pip install" in finished.stderr:
            pytest.skip("needs the extra 'lsl'")
        assert finished.returncode == 0, finished.stderr[-4000:]
        assert f"Configuration loaded from {config}" in finished.stderr

    return test


@functools.cache
def own_network():
    works = shutil.which("unshare") and not subprocess.run([*OWN_NETWORK, "true"]).returncode
    return OWN_NETWORK if works else []


def amplifier(pylsl, name="Amp", columns=COLUMNS, facts=None):
    info = pylsl.StreamInfo(name, "EEG", len(columns), 250, "double64", f"{name}{time.time()}")
    channels = info.desc().append_child("channels")
    for column in columns:
        channel = channels.append_child("channel")
        for key, text in zip(("label", "type", "unit"), column, strict=True):
            channel.append_child_value(key, text)
    lsl.describe_facts(info.desc(), facts or {})
    return pylsl.StreamOutlet(info)


def push(outlet, numbers, origin_s):
    assert outlet.wait_for_consumers(30)
    for number in numbers:
        outlet.push_sample([number / 1e6, 7, -number / 1e3], origin_s + number / 250)


def receive(harness, count):
    ticks = []
    wait_for(lambda: ticks.append(harness.step()) or sum(len(t["eeg"]) for t in ticks) >= count, 30)
    return [np.concatenate([tick[name] for tick in ticks]) for name in ("eeg", "sample_clock")]


def listening_ports():
    """The addresses on which TCP listens in this network, as Linux writes them."""
    rows = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()]
    return {row[1] for row in rows if row[3] == "0A"}


def wait_for_link(harness, link):
    wait_for(lambda: harness.step()["link_status"][0] == link, 30)


@pytest.fixture
def configurations_read(monkeypatch):
    """What a stand-in for liblsl finds in its configuration file each time it looks."""
    found = []

    def read():
        found.append(configparser.ConfigParser())
        found[-1].read(os.environ.get("LSLAPICFG", []))

    monkeypatch.delenv("LSLAPICFG", raising=False)
    monkeypatch.setattr(lsl, "_scope_in_force", None)
    monkeypatch.setattr(lsl, "import_extra", lambda *_: SimpleNamespace(protocol_version=read))
    return found


def test_discovery_stays_on_loopback_by_default(configurations_read):
    lsl.load_pylsl(LslInlet().scope)
    assert configurations_read[0]["multicast"]["AddressesOverride"] == "{127.0.0.1}"
    assert "LSLAPICFG" not in os.environ
    with pytest.raises(InputError, match="same scope"):
        lsl.load_pylsl("network")


def test_a_missing_configuration_is_refused(configurations_read, monkeypatch, tmp_path):
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "missing.cfg"))
    with pytest.raises(InputError, match="not a readable file"):
        lsl.load_pylsl("machine")
    assert not configurations_read


@isolated
def test_loading_alone_makes_liblsl_read_its_configuration(pylsl, folder):
    """The default's file is temporary, so this must hold. `isolated` checks liblsl's log."""
    assert pylsl.library_version()


@isolated
def test_nothing_is_published_until_the_network_is_chosen(pylsl, folder):
    words = ["run", "sim/simulated_subject", "--headless", "--seconds", 1, "--set", "lsl=true"]
    refused = synaptick(*words, "--out", folder / "s")
    assert refused.returncode == 2
    assert "lsl_outlet.scope=network" in refused.stderr
    assert not (folder / "s").exists()
    assert synaptick(*words, "--set", "lsl_outlet.scope=machine", cwd=folder).returncode == 2


@isolated
def test_inlets_serve_nothing_but_an_outlet_listens_on_every_address(pylsl, folder):
    outlets = [amplifier(pylsl), pylsl.StreamOutlet(pylsl.StreamInfo("Stim", source_id="s"))]
    before = listening_ports() if own_network() else None
    inlets = [Harness(LslInlet()), Harness(LslMarkers(stream_name="Stim"))]
    assert all(outlet.wait_for_consumers(30) for outlet in outlets)
    assert {info.name() for info in pylsl.resolve_streams(1)} == {"Amp", "Stim"}
    if own_network():
        assert listening_ports() == before
        assert {address.split(":")[0] for address in before} == {"00000000"}
    for inlet in inlets:
        inlet.module.teardown()


@isolated
def test_the_inlet_leaves_out_made_up_samples_and_passes_facts_on(pylsl, folder):
    columns = [(label, "EEG", "uV") for label in ("Counter", "Interpolated", "AF3", "F7")]
    facts = {"mains_hz": 50, "rail_uv": 8400, "late_channels": ["F7"], "stand_in": "simulated"}
    outlet = amplifier(pylsl, columns=columns, facts=facts | {"subject": "P01"})
    assert "P01" not in outlet.get_info().as_xml()
    harness = Harness(LslInlet())
    assert harness.module.eeg.spec.info == facts
    assert harness.module.facts["stand_in"] == "simulated"
    assert outlet.wait_for_consumers(30)
    for number in range(10):
        outlet.push_sample([number, number in (4, 5), number, 0], 1000 + number / 250)
    eeg, clock = receive(harness, 8)
    assert eeg[:, 0].tolist() == clock[:, 0].tolist() == [0, 1, 2, 3, 6, 7, 8, 9]
    harness.module.teardown()


@isolated
def test_a_session_refuses_volts_that_are_labelled_microvolts(pylsl, folder):
    outlet = amplifier(pylsl, columns=[("C3", "EEG", "microvolts"), ("C4", "EEG", "microvolts")])
    model = write(folder / "m.yaml", "modules: {UpdateEEG: {name: lsl_inlet}, logger: }")

    def run(*words):
        with start("run", model, "--seconds", 4, "--inline", *words, cwd=folder) as session:
            while session.poll() is None:  # Faster than its rate, to send five seconds in time.
                outlet.push_chunk(np.random.default_rng(0).normal(0, 1e-5, (40, 2)).tolist())
                time.sleep(0.04)
            return session.returncode, session.stderr.read()

    status, said = run()
    assert status and "implausibly small" in said and "UpdateEEG.unit=V" in said, said
    assert run("--set", "UpdateEEG.unit=V")[0] == 0


@isolated
def test_repeated_markers_of_a_stream_that_declares_a_rate_are_kept(pylsl, folder):
    def texts():
        heard.extend(message["text"] for _, message in decode(harness.step()["markers"]))
        return heard

    heard = []
    words, codes = (
        pylsl.StreamOutlet(pylsl.StreamInfo("Stim", "Markers", 1, 100, form, form))
        for form in ("string", "int32")
    )
    harness = Harness(LslMarkers(stream_name="Stim"))
    assert words.wait_for_consumers(30) and codes.wait_for_consumers(30)
    for word in ("left", "left", "", "left"):
        words.push_sample([word])
    wait_for(lambda: texts() == ["left"] * 3, 30)
    for stamp_s in pylsl.local_clock() - np.array([2, 1.99, 1]):
        codes.push_sample([7], stamp_s)
    codes.push_sample([8])
    wait_for(lambda: texts()[3:] == ["7", "7", "8"], 30)
    harness.module.teardown()


@isolated
def test_choosing_a_stream(pylsl, folder):
    outlets = [amplifier(pylsl, "Amp"), amplifier(pylsl, "Bob's")]
    with pytest.raises(InputError, match=r"2 LSL streams .*'Amp'.*'Bob's'"):
        LslInlet().prepare()
    with pytest.raises(InputError, match=r"No LSL stream has name 'Nobody'.*'Amp'"):
        LslInlet(stream_name="Nobody", wait_s=0).prepare()
    inlet = LslInlet(stream_name="Bob's")
    inlet.prepare()
    assert (inlet.eeg.spec.channels, inlet.eeg.spec.rate_hz) == (("C3", "C4"), 250)
    assert not outlets[1].have_consumers()


@isolated
def test_the_inlet_counts_gaps_and_outlives_its_outlet(pylsl, folder):
    outlet = amplifier(pylsl)
    harness = Harness(LslInlet())
    sent = np.delete(np.arange(600), [300, *range(400, 450)])
    push(outlet, sent, 1000)
    eeg, clock = receive(harness, len(sent))
    np.testing.assert_allclose(eeg, np.column_stack([sent, -sent]), rtol=1e-6)
    np.testing.assert_array_equal(clock, np.column_stack([sent, 0 * sent]))
    outlet.push_sample([np.nan, 7, 1], 1000 + 600 / 250)
    assert [part.tolist() for part in receive(harness, 1)] == [[[599, 1000]], [[600, 1]]]
    last_heard = time.perf_counter()
    wait_for_link(harness, Link.SILENT)
    del outlet
    wait_for_link(harness, Link.UNPLUGGED)

    rewired = amplifier(pylsl, columns=COLUMNS[::-1])
    assert not rewired.wait_for_consumers(2.5)
    outlet = amplifier(pylsl)
    push(outlet, range(10), 5)
    away_s = time.perf_counter() - last_heard
    eeg, clock = receive(harness, 10)
    np.testing.assert_allclose(eeg[:, 0], range(10), rtol=1e-6)
    assert (clock[0, 0] - 600) / 250 == pytest.approx(away_s, abs=1)
    assert (np.diff(clock[:, 0]) == 1).all()
    wait_for_link(harness, Link.STREAMING)

    # The computer sleeps for a minute, in which the outlet's clock stands still.
    receiving.elapsed_s = lambda: elapsed_s() + 60
    push(outlet, range(10, 20), 5)
    after = receive(harness, 10)[1]
    assert (after[0, 0] - clock[-1, 0]) / 250 == pytest.approx(60, abs=5)
    assert (np.diff(after[:, 0]) == 1).all()
    harness.module.teardown()


@isolated
def test_a_session_fed_by_an_outlet_that_is_killed_replays(pylsl, folder):
    command = [sys.executable, __file__, "stream_forever", folder]
    model = write(folder / "m.yaml", "modules: {UpdateEEG: {name: lsl_inlet}, logger: }")
    children = [subprocess.Popen(command)]

    def last(field):
        ready = (folder / "s/task.bin").exists() and (folder / "s/task.bin").stat().st_size
        return open_session(folder / "s")["task"][field][-1:].ravel().tolist() if ready else []

    try:
        session = start("run", model, "--set", "UpdateEEG.wait_s=60", "--out", folder / "s")
        children.append(session)
        wait_for(lambda: last("link_status") == [Link.STREAMING])
        children[0].kill()
        wait_for(lambda: last("link_status") == [Link.UNPLUGGED])
        children.append(subprocess.Popen(command))
        wait_for(lambda: last("link_status") == [Link.STREAMING])
        session.terminate()
        assert "has gone" in session.communicate()[1]
    finally:
        for child in children:
            child.kill()
    summary = synaptick_json("replay", folder / "s", "--inline", cwd=folder)
    assert summary["identical"]
    assert summary["samples_lost"] > 250


def stream_forever(pylsl, folder):
    outlet, origin_s = amplifier(pylsl), pylsl.local_clock()
    for number in range(250 * 200):
        time.sleep(max(0, origin_s + number / 250 - pylsl.local_clock()))
        outlet.push_sample([1e-6, 7, 1e-3], origin_s + number / 250)


@isolated
def test_the_outlets_carry_what_the_session_recorded(pylsl, folder):
    text = """
        extends: sim/simulated_subject
        modules:
          kf_4_directions: {params: {timeout_s: 0.6}}
          lsl_outlet: {enabled: true, params: {scope: network}}
    """
    heard, infos = {}, {}

    def listen(kind):
        # One long search would ask the loopback peer only every 5 s.
        found = wait_for(lambda: pylsl.resolve_byprop("type", kind, 1, 1), 60)
        inlet = pylsl.StreamInlet(found[0], recover=False)
        infos[kind], heard[kind] = inlet.info(10), []
        with suppress(RuntimeError):  # LostError, whose home varies by version
            while (sample := inlet.pull_sample(30))[0] is not None:
                heard[kind].append(sample)
        # That version's inlet may invent a blank sample as any outlet closes.
        if pylsl.library_version() == 116 and not any(heard[kind][-1][0]):
            heard[kind].pop()

    kinds = ("EEG", "Position", "Markers")
    threads = [threading.Thread(target=listen, args=[kind], daemon=True) for kind in kinds]
    for thread in threads:
        thread.start()
    model = write(folder / "m.yaml", text)
    synaptick_json("run", model, "--seconds", 4, "--inline", "--headless", "--out", folder / "s")
    to_unix_s = time.time() - pylsl.local_clock()
    for thread in threads:
        thread.join()
    assert lsl.read_facts(infos["EEG"].desc()).get("stand_in") == "simulated"
    session = open_session(folder / "s")
    task, raw = session["task"], session["eeg"]["eegbuffersignal"][:, :-1]
    tick_times = task["time_ns"] / 1e9 - to_unix_s

    rows, stamps = zip(*heard["EEG"], strict=True)
    np.testing.assert_array_equal(rows, raw[-len(rows) :])
    assert np.median(np.diff(stamps)) == pytest.approx(1 / infos["EEG"].nominal_srate())
    channels = ElementTree.fromstring(infos["EEG"].as_xml()).findall("desc/channels/channel")
    assert [channel.findtext("label") for channel in channels] == session.manifest["channels"]
    assert {channel.findtext("unit") for channel in channels} == {"microvolts"}
    rows, stamps = zip(*heard["Position"], strict=True)
    np.testing.assert_array_equal(rows, task["decoded_pos"][-len(rows) :])
    assert np.median(np.abs(stamps - tick_times[-len(rows) :])) < 0.001
    assert "timeout" in [marker for (marker,), _ in heard["Markers"]]
    for (marker,), stamp in heard["Markers"]:
        tick = task[np.abs(tick_times - stamp).argmin()]
        if marker.startswith("cue/"):
            assert tick["state_task"][0] == Cue[marker[4:].upper()]
        elif marker == "timeout":
            assert tick["game_state"][0] == GameState.TIMED_OUT


@isolated
def test_markers_land_on_the_samples_of_their_stamps_and_replay(pylsl, folder):
    """The amplifier sends 4 samples at a time, and each marker comes 0.2 s after its stamp."""
    eeg, origin_s, done = amplifier(pylsl), pylsl.local_clock(), threading.Event()

    def amplify():
        for number in range(250 * 200):
            time.sleep(max(0, origin_s + (number | 3) / 250 - pylsl.local_clock()))
            eeg.push_sample([number / 1e6, 7, 0], origin_s + number / 250)
            if done.is_set():
                return

    def send(form, value_of):
        outlet = pylsl.StreamOutlet(pylsl.StreamInfo("Stim", "Markers", 1, 0, form, form))
        assert outlet.wait_for_consumers(60)
        for _ in range(15):
            time.sleep(0.07)
            sent.append(round((pylsl.local_clock() - 0.2 - origin_s) * 250))
            outlet.push_sample([value_of(sent[-1])], origin_s + sent[-1] / 250)
        wait_for(lambda: len(open_session(folder / "s").messages("markers")) == len(sent))

    threading.Thread(target=amplify, daemon=True).start()
    text = """
        modules:
          UpdateEEG: {name: lsl_inlet, params: {wait_s: 60, jitter_s: 1}}
          lsl_markers: {params: {stream_name: Stim, wait_s: 0}}
          logger:
    """
    sent, session = [], start("run", write(folder / "m.yaml", text), "--out", folder / "s")
    try:
        wait_for(lambda: ticks_on_disk(folder / "s") > 10)
        send("string", str)
        send("float32", float)
    finally:
        session.terminate()
        warnings = session.communicate()[1]
        done.set()
    assert "has not appeared" in warnings
    assert "has gone" in warnings
    assert replay_session(folder / "s", (), RunOptions(out=folder / "r", inline=True)).identical
    recording = read_session(folder / "s")
    markers = [event for event in recording.events if event.is_remark]
    assert [event.name for event in markers] == [f"marker/{number}" for number in sent]
    assert read_session(folder / "r").events == recording.events
    # Each sample's value is its number at the amplifier.
    errors = [recording.samples[round(e.onset_s * 250), 0] for e in markers] - np.array(sent)
    print("placing errors in samples:", errors.round())
    assert abs(np.median(errors)) < 4, "by its arrival, a marker would be 50 samples late"


@isolated
def test_markers_are_limited_and_never_our_own(pylsl, folder):
    def outlet(source_id, rate_hz=0, form="string"):
        return pylsl.StreamOutlet(pylsl.StreamInfo("Stim", "Markers", 1, rate_hz, form, source_id))

    def texts():
        heard.extend(message for _, message in decode(harness.step()["markers"]))
        return [message["text"] for message in heard]

    heard, warnings = [], []
    ours, trigger, flood = outlet("synaptick-1"), outlet("t", 250, "int32"), outlet("f")
    harness = Harness(LslMarkers(stream_name="stim"))
    harness.module.log.addFilter(lambda record: warnings.append(record.getMessage()))
    assert trigger.wait_for_consumers(30)
    assert flood.wait_for_consumers(30)
    for code in (0, 0, 3, 3, 3, 0, 3, 4):
        trigger.push_sample([code], 1e9)
    wait_for(lambda: texts() == ["3", "3", "4"], 30)
    assert abs(heard[0]["time_ns"] - time.time_ns()) < 60e9
    began = time.perf_counter()
    for _ in range(3000):
        flood.push_sample(["é" * 5000])
    wait_for(lambda: texts() and any("too much" in text for text in warnings), 30)
    harness.module.teardown()
    assert set(texts()[3:]) == {"é" * 200}
    assert 150 < len(heard) <= 204 + 50 * (time.perf_counter() - began)
    assert not ours.have_consumers()
    assert any("do not fit" in text for text in warnings)


if __name__ == "__main__":
    assert Path(os.environ["LSLAPICFG"]).is_file()
    chosen = (SCENARIOS | {"stream_forever": stream_forever})[sys.argv[1]]
    chosen(lsl.load_pylsl("machine"), Path(sys.argv[2]))
