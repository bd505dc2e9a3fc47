"""The main job, through the command line and real processes."""

import os
import signal
import subprocess
import sys

import mne
import numpy as np
import pytest
from scipy.signal import sosfilt, sosfilt_zi

from main.session import open_session
from modules.filtering.iir import FilterSettings, design_sos
from tests.support import (
    ROOT,
    assert_same_signals,
    group_members,
    shared_files,
    start,
    synaptick,
    synaptick_json,
    ticks_on_disk,
    wait_for,
    write,
)

SESSION_FILES = {
    "task.bin",
    "eeg.bin",
    "logfile.log",
    "session.json",
    "init_kf.npz",
    "final_kf.npz",
}


def test_real_eeg_steers_the_cursor_and_shuffled_labels_do_not(shared_data, tmp_path):
    subject = shared_data / "physionet" / "S007"
    decoder = tmp_path / "decoder"
    synaptick_json("train", subject / "calibration.yaml", "--out", decoder, "--set", "folds=2")
    run = ["run", "sim/recorded_subject", "--fast", "--inline", "--headless", "--seconds", 600]
    run += ["--set", f"decoder={decoder}", "--set", f"input={subject / 'later.yaml'}"]
    real = synaptick_json(*run, cwd=tmp_path)
    control = synaptick_json(*run, "--set", "shuffle_labels=true", cwd=tmp_path)
    # Guessing selects the right one of eight targets in 12.5% of trials.
    assert real["success"] >= 0.6 and real["net_per_min"] > 0
    assert control["success"] < 0.2 and control["net_per_min"] < 0
    assert control["hits_per_min"] < real["hits_per_min"] / 3
    assert (real["samples"], real["samples_lost"], real["stand_in"]) == (96_000, 0, "recorded")


def test_both_executors_give_the_same_signals(tmp_path):
    summary = synaptick_json("demo", "--fast", "--out", tmp_path / "processes")
    synaptick_json("demo", "--fast", "--inline", "--out", tmp_path / "inline")
    assert_same_signals(tmp_path / "processes", tmp_path / "inline")
    assert (summary["status"], summary["ticks"], summary["samples"]) == ("completed", 600, 3750)
    assert summary["hits"] >= 2
    assert open_session(tmp_path / "inline")["task"]["kf_adapted"].any()
    assert {path.name for path in (tmp_path / "processes").iterdir()} >= SESSION_FILES


def test_playback_records_the_file_and_its_filtered_form(shared_data, tmp_path):
    edf = shared_data / "physionet" / "S007" / "S007R11.edf"
    summary = synaptick_json("demo", "--input", edf, "--seconds", 20, "--fast", cwd=tmp_path)
    eeg = open_session(summary["session"])["eeg"]
    expected = mne.io.read_raw_edf(edf, verbose="error").get_data(units="uV").T[:3200]
    sos = design_sos(FilterSettings(), 160)
    filtered, _ = sosfilt(sos, expected, axis=0, zi=sosfilt_zi(sos)[:, :, None] * expected[0])
    np.testing.assert_allclose(eeg["eegbuffersignal"][:, :-1], expected, atol=1e-4)
    np.testing.assert_allclose(eeg["databuffer"][:, :-1], filtered, atol=1e-3)
    np.testing.assert_array_equal(eeg["eegbuffersignal"][:, -1], np.arange(3200))
    np.testing.assert_array_equal(eeg["task_step"], np.arange(3200) // 8 - 1)


def test_the_demo_script_plays_the_bundled_recording(tmp_path):
    script = [sys.executable, ROOT / "scripts" / "run_demo.py", "--fast"]
    finished = subprocess.run(script, cwd=tmp_path, capture_output=True, text=True)
    assert finished.returncode == 0, finished.stderr
    assert "recording.edf" in finished.stdout and "3,750, 0 lost" in finished.stdout


def test_ctrl_c_keeps_the_data_and_leaves_nothing_even_beside_a_main_py(tmp_path):
    write(tmp_path / "main.py", "raise SystemExit('not ours')")
    write(tmp_path / "modules" / "__init__.py", "raise SystemExit('not ours')")
    folder = tmp_path / "session"
    running = start("demo", "--out", folder, "--seconds", 200, cwd=tmp_path)
    wait_for(lambda: ticks_on_disk(folder) >= 10)
    children = [p for p in group_members(running) if p.pid != running.pid]
    libraries = " ".join(area.path for child in children for area in child.memory_maps())
    assert len(children) >= 7 and "libtorch" not in libraries and "matplotlib" not in libraries
    assert not shared_files(running)
    os.killpg(running.pid, signal.SIGINT)
    _, errors = running.communicate()
    wait_for(lambda: not group_members(running), 5)
    session = open_session(folder)
    assert (running.returncode, session.status, session.warnings) == (0, "stopped", ())
    assert "Traceback" not in errors
    assert len(session["task"]) == session.manifest["ticks"]
    assert len(session["eeg"]) == session["task"]["eeg_step"][-1] + 1
    assert (folder / "final_kf.npz").exists()


@pytest.mark.parametrize("executor", [[], ["--inline"]])
def test_an_exception_ends_the_session_and_keeps_the_data(tmp_path, executor):
    write(
        tmp_path / "faulty.py",
        """
        from main.api import Module

        class Faulty(Module):
            def step(self, tick):
                if tick.number == 40:
                    raise RuntimeError("out of coffee")
        """,
    )
    write(tmp_path / "model.yaml", "extends: demo/closed_loop\nmodules: {faulty: }")
    summary = synaptick_json("run", "model.yaml", "--fast", *executor, cwd=tmp_path, status=1)
    session = open_session(summary["session"])
    assert "faulty raised RuntimeError in step: out of coffee" in summary["error"]
    assert (session.status, len(session["task"]), len(session["eeg"])) == ("failed", 40, 250)
    assert "Traceback" in (session.folder / "logfile.log").read_text()
    assert (session.folder / "final_kf.npz").exists()


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--input", "absent.edf"], "absent.edf: No such file"),
        (["--set", "decoder=absent"], "absent, which does not exist"),
        (["--set", "UpdateEEG.channels=[C3, Q9]"], "Q9"),
        (["--set", "UpdateEEG.channels=[C3, C4]"], "no channel Fp1"),
        (["--set", "adpat=false"], "Did you mean 'adapt'?"),
        (["--seconds", "0"], "more than 0"),
    ],
)
def test_bad_input_is_a_plain_error_and_leaves_no_folder(tmp_path, words, cause):
    finished = synaptick("demo", "--inline", *words, cwd=tmp_path)
    assert finished.returncode == 2
    assert cause in finished.stderr and "Traceback" not in finished.stderr
    assert not list(tmp_path.iterdir())


def test_a_folder_in_use_is_never_overwritten(tmp_path):
    kept = write(tmp_path / "session" / "eeg.bin", "an hour in the cap")
    finished = synaptick("demo", "--out", kept.parent)
    assert finished.returncode == 2 and "already exists" in finished.stderr
    assert list(kept.parent.iterdir()) == [kept] and kept.read_text() == "an hour in the cap"
