import csv
import json
import os
import signal
import socket
import subprocess
import sys

import mne
import psutil
import pytest

from main.support.errors import InputError
from modules.labels import CLASSES
from Offline_EEGNet import pipeline
from Offline_EEGNet.sweep import workers as sweep_workers
from Offline_EEGNet.sweep.grid import parse_grid
from Offline_EEGNet.sweep.job import FoldScore, attempt
from Offline_EEGNet.sweep.plan import plan_sweep
from Offline_EEGNet.sweep.run import run_sweep
from Offline_EEGNet.sweep.store import SweepStore, check_folder
from Offline_EEGNet.sweep.table import format_csv, make_row
from tests.support import group_members, start, synaptick_json, wait_for, write

# Loaded by every process of the test cluster: nothing may leave this machine's loopback.
LOOPBACK_ONLY = """
    import sys

    def refuse(event, args):
        if event in ("socket.connect", "socket.bind") and isinstance(args[1], tuple):
            if args[1][0] not in ("127.0.0.1", "::1"):
                raise SystemExit(f"{event} to {args[1]}")

    sys.addaudithook(refuse)
"""
CLUSTER_NODE = """
    import asyncio, sys
    from distributed import Scheduler, Worker

    async def serve(synaptick, scheduler=None):
        if synaptick == "without":
            sys.modules["Offline_EEGNet"] = None
        where = dict(host="127.0.0.1", port=0, dashboard=False, dashboard_address="127.0.0.1:0")
        node = await (Worker(scheduler, nthreads=2, **where) if scheduler else Scheduler(**where))
        print(node.address, flush=True)
        await node.finished()

    asyncio.run(serve(*sys.argv[1:]))
"""


@pytest.fixture
def subject(make_labeled, tmp_path, monkeypatch):
    """Writes NAME.yaml and its recording. A quarter of the marks are wrong, so folds differ."""
    monkeypatch.chdir(tmp_path)

    def subject(name, seed=0):
        recording = make_labeled(CLASSES * 4, seed=seed).recording
        info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
        raw = mne.io.RawArray(recording.samples.T * 1e-6, info, verbose="error")
        marks = [*CLASSES * 3, *CLASSES[::-1]]
        raw.set_annotations(mne.Annotations([2.5 * at for at in range(16)], 2.5, marks))
        raw.save(tmp_path / f"{name}_raw.fif", overwrite=True, verbose="error")
        text = f"recordings: ['{name}_raw.fif']\nmethod: csp_lda\nfolds: 2\n"
        return write(tmp_path / f"{name}.yaml", text).relative_to(tmp_path)

    return subject


def plan(*paths, settings=(), spans=()):
    return plan_sweep(paths, parse_grid(settings, spans))


def saved_jobs(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("jobs/*.json")}


def assert_rows_are_right(rows, entries):
    for row, entry in zip(rows, entries, strict=True):
        assert row["folds"] == [attempt(job).accuracy for job in entry.jobs]


def test_grid_and_lists_span_options_but_channels_stay_a_list():
    grid = parse_grid(
        ["seed=[1, 2, 2]", "channels=[C3, C4]", "steps=5,6", "stand_in=a, b"],
        ["recordings=[a,b],[c]"],
    )
    assert list(map(str, grid.fixed)) == ["channels=[C3, C4]", "stand_in=a, b"]
    spanned = {name: [each.text for each in values] for name, values in grid.spanned.items()}
    assert spanned == {"seed": ["1", "2"], "steps": ["5", "6"], "recordings": ["[a,b]", "[c]"]}
    assert len(grid.combinations()) == grid.size == 8


@pytest.mark.parametrize(
    ("spans", "message"),
    [
        (["seed"], "has no value"),
        (["seed=1,,2"], "empty value"),
        (["seed=1", "seed=2"], "given twice"),
        (["sed=1,2"], "Did you mean 'seed'"),
        (["seed=1,x"], "'seed' should be"),
        (["folds=2,9"], "a.yaml: Too few trials"),
        (["channels=[C3,C4],[C3,Oz]"], "Oz"),
        ([f"{n}={','.join(map(str, range(2, 99)))}" for n in ("seed", "steps")], "limit is 10,000"),
    ],
)
def test_bad_input_is_refused_while_planning(subject, spans, message):
    with pytest.raises(InputError, match=message):
        plan(subject("a"), spans=spans)


@pytest.mark.parametrize(
    "settings", [["spatial=csp", "seed=3", "shuffle_labels=true"], ["method=eegnet", "steps=3"]]
)
def test_folds_and_baselines_equal_those_of_train(subject, tmp_path, settings):
    (entry,) = plan(path := subject("a"), settings=settings)
    row = make_row(entry, {job.key: attempt(job) for job in entry.jobs})
    trained = pipeline.train(pipeline.load_config(path, settings), tmp_path / "decoder").summary()
    assert row.folds == trained["folds"]
    assert row.baselines == pytest.approx(trained["baselines"], abs=1e-12)
    assert row.baselines.keys() == {"csp_lda", "tangent_space"}
    assert row.chance == trained["chance"]


def test_without_torch_a_sweep_falls_back_as_train_does(subject, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "torch", None)
    monkeypatch.setitem(sys.modules, "pyriemann", None)
    path = subject("a")
    path.write_text(path.read_text().replace("method: csp_lda", ""))
    (entry,) = plan(path)
    trained = pipeline.train(pipeline.load_config(path), tmp_path / "decoder")
    assert [attempt(job).accuracy for job in entry.jobs] == trained.folds
    assert entry.jobs[0].config.options.method == trained.method == "tangent"
    assert entry.warnings == trained.warnings and "needs torch" in entry.warnings[-1]


def test_baselines_are_scored_once_for_the_same_windows_and_folds(subject, tmp_path):
    path, spans = subject("a"), ["csp_filters=2,4", "seed=0,1", "skip_s=0.5,1"]
    entries = plan(path, spans=spans)
    assert [entry.jobs[0].with_baselines for entry in entries] == [True] * 4 + [False] * 4
    scores = {job.key: attempt(job) for entry in (entries[3], entries[7]) for job in entry.jobs}
    (alone,) = plan(path, settings=["csp_filters=4", "seed=1", "skip_s=1"])
    assert make_row(entries[7], scores).baselines == (
        make_row(alone, {job.key: attempt(job) for job in alone.jobs}).baselines
    )
    store, job = SweepStore(tmp_path / "out"), entries[7].jobs[0]
    store.save(job, scores[job.key])
    assert (store.load(job), store.load(alone.jobs[0])) == (scores[job.key], None)


def marked(make_labeled, path, marks, seed=0):
    recording = make_labeled(marks, seed=seed).recording
    info = mne.create_info(list(recording.channels), recording.rate_hz, "eeg")
    raw = mne.io.RawArray(recording.samples.T * 1e-6, info, verbose="error")
    raw.set_annotations(mne.Annotations([2.5 * at for at in range(len(marks))], 2.5, marks))
    raw.save(path, verbose="error")


@pytest.mark.parametrize("shuffled", ["false", "true"])
def test_methods_share_folds_whether_or_not_they_learn_rest(make_labeled, tmp_path, shuffled):
    marked(make_labeled, tmp_path / "a_raw.fif", ["rest", "left", "rest", "right"] * 7)
    path = write(tmp_path / "a.yaml", "recordings: [a_raw.fif]\nfolds: 3\n")
    first, second = plan(
        path, settings=[f"shuffle_labels={shuffled}"], spans=["method=csp_lda,tangent"]
    )
    assert second.baseline_jobs == first.jobs  # They are shared only for equal windows and folds.


def test_every_fold_is_a_job_when_files_are_the_folds(make_labeled, tmp_path):
    for seed, name in enumerate(["left", "right"] * 3):
        marked(make_labeled, tmp_path / f"{seed}_raw.fif", [name] * 3, seed)
    path = write(tmp_path / "a.yaml", "recordings: ['*_raw.fif']\nmethod: csp_lda\n")
    assert [len(entry.jobs) for entry in plan(path, spans=["folds=2,3"])] == [2, 3]


def test_a_single_file_of_rest_leaves_the_other_files_whole(make_labeled, tmp_path):
    for seed, name in enumerate(["left", "right", "left", "right", "rest"]):
        marked(make_labeled, tmp_path / f"{seed}_raw.fif", [name] * 4, seed)
    path = write(tmp_path / "a.yaml", "recordings: ['*_raw.fif']\nfolds: 4\n")
    first, second = plan(path, spans=["method=csp_lda,tangent"])
    assert (len(second.jobs), second.baseline_jobs) == (2, first.jobs)


def test_shuffled_labels_share_no_baselines_between_seeds(subject):
    path, _ = subject("a"), subject("b", 1)
    named = "recordings=[{path: a_raw.fif, fold: 0}, {path: b_raw.fif, fold: 1}]"
    entries = plan(path, settings=[named], spans=["shuffle_labels=false,true", "seed=0,1"])
    assert [entry.jobs[0].with_baselines for entry in entries] == [True, False, True, True]


def test_keys_follow_options_and_data_but_not_paths(subject):
    def key(path, *settings):
        return plan(path, settings=settings)[0].jobs[0].key

    first = key(subject("a"))
    assert key(subject("b")) == first
    assert len({first, key(subject("a"), "seed=1"), key(subject("a", seed=1))}) == 3


def test_only_a_sweeps_own_folder_is_resumed(tmp_path):
    write(tmp_path / "notes.txt", "mine")
    with pytest.raises(InputError, match="not empty"):
        check_folder(tmp_path)
    for text, message in [
        ("[]", "not a sweep's folder"),
        ('{"format": "synaptick-sweep", "format_version": 2}', "Update Synaptick"),
    ]:
        write(tmp_path / "sweep.json", text)
        with pytest.raises(InputError, match=message):
            SweepStore(tmp_path)


@pytest.mark.parametrize("damage", ["", "[" * 9999, '{"accuracy": NaN, "baselines": {"a": 0.5}}'])
def test_a_damaged_job_counts_as_missing(subject, tmp_path, damage):
    job, store = plan(subject("a"))[0].jobs[0], SweepStore(tmp_path / "out")
    store.save(job, score := FoldScore(0.5, {"csp_lda": 0.25}))
    assert store.load(job) == score
    (path,) = saved_jobs(store.folder)
    path.write_text(damage)
    assert store.load(job) is None


def test_formulas_stay_text_and_unfinished_rows_have_no_mean(subject):
    (entry,) = plan(subject("=1+1"), settings=["stand_in=@x"])
    text = format_csv([make_row(entry, {entry.jobs[0].key: FoldScore(0.5)})])
    (row,) = csv.DictReader(text.splitlines())
    assert (row["config"], row["stand_in"]) == ("'=1+1.yaml", "'@x")
    assert (row["accuracy"], row["fold_1"], row["fold_2"]) == ("", "0.5", "")


@pytest.mark.usefixtures("without_baselines")
def test_failed_jobs_and_a_killed_worker_do_not_stop_the_rest(subject, tmp_path):
    entries = plan(subject("a"), subject("b", 1), subject("c", 2))
    subject("a", seed=3)

    def kill_worker_once(line):
        if line.startswith("[2/"):
            (worker,) = (p for p in psutil.Process().children() if p not in before and is_worker(p))
            worker.kill()

    def is_worker(process):
        return "spawn_main" in " ".join(process.cmdline())

    before = psutil.Process().children()
    result = run_sweep(entries, tmp_path / "out", 1, tell=kill_worker_once)
    assert (result.status, result.ran, len(result.failures)) == ("failed", 3, 3)
    assert "a.yaml, fold 1: The worker's recordings" in result.failures[0]
    assert "b.yaml, fold 1: Its worker died" in result.failures[2]
    assert [row.accuracy is None for row in result.rows] == [True, True, False]


@pytest.mark.usefixtures("without_baselines")
def test_ctrl_c_keeps_finished_jobs_and_a_second_run_does_the_rest(subject, tmp_path):
    path, out, span = subject("a"), tmp_path / "out", "seed=" + ",".join(map(str, range(8)))
    words = ("sweep", path, "--grid", span, "--out", out)
    process = start(*words, "--workers", 2, "--json")
    wait_for(lambda: saved_jobs(out) or process.poll() is not None)
    os.killpg(process.pid, signal.SIGINT)
    output, errors = process.communicate()
    assert (process.returncode, json.loads(output)["status"]) == (0, "stopped"), errors
    assert "Traceback" not in errors
    wait_for(lambda: not group_members(process), 10)
    kept = saved_jobs(out)
    resumed = synaptick_json(*words, "--workers", 1)
    assert (resumed["reused"], resumed["ran"]) == (len(kept), 16 - len(kept))
    assert kept.items() < saved_jobs(out).items()
    assert_rows_are_right(resumed["rows"], plan(path, spans=[span]))
    table = csv.DictReader((out / "results.csv").read_text().splitlines())
    assert [float(row["accuracy"]) for row in table] == [row["accuracy"] for row in resumed["rows"]]


@pytest.fixture
def start_node(tmp_path, monkeypatch):
    """Starts a Dask scheduler, or a worker of one, on 127.0.0.1: (process, address)."""
    pytest.importorskip("distributed")
    folder, nodes = tmp_path / "cluster", []
    write(folder / "guard" / "sitecustomize.py", LOOPBACK_ONLY)
    monkeypatch.setenv("PYTHONPATH", str(folder / "guard"), prepend=os.pathsep)
    monkeypatch.setenv("DASK_TEMPORARY_DIRECTORY", str(folder))

    def start_node(*words):
        command = [sys.executable, write(folder / "node.py", CLUSTER_NODE), *words]
        nodes.append(node := subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE))
        address = node.stdout.readline().decode().strip()
        assert address.startswith("tcp://127.0.0.1:")
        return node, address

    yield start_node
    for node in nodes:
        node.kill()
        node.communicate()


def test_a_cluster_finishes_though_a_worker_is_killed_midway(subject, start_node, tmp_path):
    _, address = start_node("without")
    doomed, _ = start_node("with", address)
    start_node("with", address)
    path, out, span = subject("a"), tmp_path / "out", "seed=" + ",".join(map(str, range(8)))
    process = start("sweep", path, "--grid", span, "--scheduler", address, "--out", out, "--json")
    wait_for(lambda: saved_jobs(out) or process.poll() is not None)
    doomed.kill()
    done_at_kill = len(saved_jobs(out))
    output, errors = process.communicate()
    result = json.loads(output)
    assert (process.returncode, result["status"], result["ran"]) == (0, "completed", 16), errors
    assert 0 < done_at_kill < 16
    assert_rows_are_right(result["rows"], plan(path, spans=[span]))

    start_node("without", address)
    refused = synaptick_json("sweep", path, "--scheduler", address, "--out", "new", status=2)
    assert "lacks the package Offline_EEGNet. Every worker needs Synaptick" in refused["error"]
    assert not (tmp_path / "new").exists()


def test_a_lost_scheduler_ends_the_sweep(subject, start_node):
    scheduler, address = start_node("without")
    process = start("sweep", subject("a"), "--scheduler", address, "--json")
    assert any("no workers yet" in line for line in process.stderr)
    scheduler.kill()
    output, _ = process.communicate()
    assert process.returncode == 1
    assert "scheduler went away" in json.loads(output)["failures"][0]


def test_a_wrong_scheduler_address_is_bad_input(subject, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr(sweep_workers, "CONNECT_S", 0.2)
    entries = plan(subject("a"))
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        closed = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        for address, message in [(closed, "Cannot reach"), ("127.0.0.1", "not an address")]:
            with pytest.raises(InputError, match=message):
                run_sweep(entries, scheduler=address)
