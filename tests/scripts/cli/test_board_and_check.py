"""`synaptick board` and `synaptick check`, through the unmodified BrainFlow driver."""

import json
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from rich.console import Console

from main.support.errors import SynaptickError
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.openbci.cap_check import check_cap
from modules.acquisition.virtual.cyton import VirtualCyton
from modules.acquisition.virtual.feed import SimulatedFeed
from modules.channels import OPENBCI_CHANNELS
from modules.recordings.reader import read_recording
from scripts.report.cap_check import render
from tests.support import ROOT, start, synaptick, synaptick_json, wait_for, write

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")


def test_check_finds_what_the_board_was_told_to_do(tmp_path):
    recording, saved = ROOT / "data/demo/recording.edf", tmp_path / "sent.csv"
    options = ["--input", recording, "--output", saved, "--fault", "impedance:3=80"]
    with start("board", *options, "--fault", "flat:2", stdin=subprocess.PIPE) as board:
        try:
            port = board.stdout.readline().strip()
            board.stdin.write("nonsense\nrail:16\nburst")
            board.stdin.close()
            found = synaptick_json(
                "check", "--serial_port", port, "--seconds", 2, "--impedance_of", "Fp2,C3"
            )
        finally:
            board.send_signal(signal.SIGTERM)
        assert "no such kind" in board.stderr.read()
    assert board.returncode == 0 and not Path(port).parent.exists()

    channels = {each["name"]: each for each in found["channels"]}
    problems = {name: each["problems"] for name, each in channels.items() if each["problems"]}
    assert problems == {"Fp2": ["flat"], "C3": ["high impedance"], "P4": ["railed"]}
    assert channels["C3"]["impedance_kohm"] == pytest.approx(80, rel=0.03)
    assert channels["Fp2"]["impedance_kohm"] is None
    assert found["verdict"] == "bad" and found["samples_lost"] == 0
    assert found["burst_ms"] > 50 and "latency" in " ".join(found["advice"])
    sent = np.loadtxt(saved, delimiter=",", skiprows=1)
    played = read_recording(recording).samples
    assert sent[:200, 0] == pytest.approx(played[:200, 0], abs=0.012)  # Half a count.


@pytest.mark.parametrize(("hum_uv", "mains_hz"), [(100, 50), (0, None)])
def test_check_measures_the_mains_and_never_guesses(hum_uv, mains_hz):
    with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS, 125, 0, mains_hz or 0, hum_uv)) as board:
        found = synaptick_json(
            "check", "--serial_port", board.port, "--seconds", 1, "--no-impedance"
        )
    assert (found["mains_hz"], found["stand_in"]) == (mains_hz, "virtual board")


def test_the_synthetic_board_is_a_stand_in_in_a_check_and_a_session(tmp_path):
    checked = synaptick("check", "--board", "synthetic", "--seconds", 1, "--mains_hz", 50)
    assert "stand-in subject (synthetic board), not a person" in checked.stdout
    text = "modules: {UpdateEEG: {name: openbci, params: {board: synthetic}}, logger: }"
    model = write(tmp_path / "m.yaml", text)
    summary = synaptick_json("run", model, "--seconds", 1, "--inline", "--out", tmp_path / "s")
    assert summary["stand_in"] == read_recording(tmp_path / "s").stand_in == "synthetic board"


def test_impedances_come_back_and_so_do_the_settings():
    with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS, 125, 0, 50)) as board:
        board.set_impedance(8, 20e3)
        board.set_impedance(15, 2e6)
        gains = [24] * 8 + [12] + [24] * 6 + [12]
        settings = BoardSettings(serial_port=board.port, gains=gains, commands=["xQ020010X"])
        with closing(BoardConnection(settings)) as connection:
            connection.open()
            before = repr(board.firmware.settings)
            shown = []
            report = check_cap(
                connection, 1, impedance_of=["F7", "P4"], show=lambda r, _: shown.append(r)
            )
            assert repr(board.firmware.settings) == before
    assert report.electrodes[8].impedance_kohm == pytest.approx(20, rel=0.04)
    assert report.electrodes[15].impedance_kohm == pytest.approx(2000, rel=0.01)
    assert report.electrodes[15].problems == ["no contact"]
    assert report.mains_hz == 50
    assert shown[0].impedance_due == ("F7", "P4") and not report.impedance_due
    with (screen := Console(width=100)).capture() as first:
        screen.print(render(shown[0]))
    assert "No verdict until" in first.get() and "Ready" not in first.get()


@pytest.mark.parametrize("off_from_the_start", [True, False])
def test_an_electrode_that_is_reseated_has_its_impedance_measured(off_from_the_start):
    with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS[:8], 250, 0, 60), daisy=False) as board:
        if off_from_the_start:
            board.flatten(2)
        verdicts = []

        def reseat(report, activity):
            verdicts.append(report.verdict)
            if "Impedance of C4" in activity and not off_from_the_start:
                board.flatten(2)
            elif activity == "Watching" and report.electrodes[3].impedance_kohm:
                board.set_impedance(2, 900e3)
                board.mend(2)

        with closing(BoardConnection(BoardSettings("cyton", board.port))) as connection:
            connection.open()
            report = check_cap(connection, 1, impedance_of=["C3", "C4"], show=reseat)
    assert report.electrodes[2].impedance_kohm == pytest.approx(900, rel=0.02)
    assert report.electrodes[2].problems == ["no contact"] and report.verdict == "bad"


def test_check_finds_bridges_and_what_differs_from_the_calibration():
    with start("board", "--fault", "bridge:3,11", stdin=subprocess.PIPE) as board:
        try:
            check = ["check", "--serial_port", board.stdout.readline().strip()]
            check += ["--seconds", 1, "--no-impedance"]
            found = [synaptick_json(*check)]
            for faults in ("clear", "exchange:1,2,3,4,5,6,7,8", "clear\nfaint"):
                print(faults, file=board.stdin, flush=True)
                found.append(synaptick_json(*check, "--decoder", "bundled"))
        finally:
            board.terminate()
    assert [each["trouble"] for each in found] == ["bridged", None, "exchanged", "faint"]
    named = [[each["name"] for each in one["channels"] if each["problems"]] for one in found]
    assert named[:3] == [["C3", "F3"], [], list(OPENBCI_CHANNELS[:8])]
    assert found[0]["verdict"] == found[2]["verdict"] == "bad" and found[3]["verdict"] == "fair"
    assert "C3, F3. Wipe and dry" in found[0]["advice"][0]


def test_loss_is_counted_and_a_failure_half_way_leaves_no_current_on():
    with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS[:8], 250, 0, 60), daisy=False) as board:
        reports = []

        def interfere(report, activity):
            if not reports:
                board.lose_packets(10)
            reports.append(report)
            board.refuse_settings("Fp2" in activity)

        with closing(BoardConnection(BoardSettings("cyton", board.port))) as connection:
            connection.open()
            before = repr(board.firmware.settings)
            report = check_cap(connection, 2, impedance_of=[], show=interfere)
            assert report.samples_lost == 10 and report.verdict == "fair"
            with pytest.raises(SynaptickError, match="refused"):
                check_cap(connection, show=interfere)
            assert repr(board.firmware.settings) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("board --fault rail:9 --no-daisy", "from 1 to 8"),
        ("board --fault bridge:3,3", "two channels or more"),
        ("check --serial_port missing --board cyton --decoder bundled", "no channel"),
        ("board --output kept.csv", "Name a new file"),
        ("check --serial_port missing", "no port missing"),
        ("check --serial_port missing --impedance_of Cz", "no channel Cz"),
    ],
)
def test_bad_input_is_explained(tmp_path, words, message):
    (tmp_path / "kept.csv").write_text("kept")
    finished = synaptick(*words.split(), cwd=tmp_path)
    assert finished.returncode == 2 and message in finished.stderr
    assert not finished.stdout and (tmp_path / "kept.csv").read_text() == "kept"


def test_ctrl_c_during_an_impedance_restores_the_channel():
    with VirtualCyton(SimulatedFeed(OPENBCI_CHANNELS, 125, 0, 60)) as board:
        before = repr(board.firmware.settings)
        with start("check", "--serial_port", board.port, "--json") as check:
            wait_for(lambda: board.firmware.settings[0].test_current)
            check.send_signal(signal.SIGINT)
            found = json.loads(check.communicate()[0])
        assert check.returncode == 0 and found["status"] == "stopped"
        assert found["verdict"] != "good" and "P4" in found["impedance_due"]
        assert repr(board.firmware.settings) == before
