"""Someone else's session runs none of their code, and a session takes no file by stealth."""

import json
import os
import shutil
import subprocess
import sys

import pytest
import yaml

import synaptick as api
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.support.errors import InputError
from main.support.locations import DEMO_DATA
from tests.support import synaptick, write

LAB = """
    import pathlib
    import {helper}
    from main.api import Module, ValueOut

    pathlib.Path({mark!r}).touch()

    class Own(Module):
        one = ValueOut(1)

        def step(self, tick):
            self.one.array[:] = 1
"""


@pytest.fixture
def mark(tmp_path):
    return tmp_path / "ran"


@pytest.fixture
def become(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda user: monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / user))


@pytest.fixture
def lab(tmp_path, mark):
    write(tmp_path / "lab/session_code_helper.py", "")
    write(tmp_path / "lab/lab.py", LAB.format(helper="session_code_helper", mark=str(mark)))
    return write(tmp_path / "lab/m.yaml", 'modules: {own: {name: "lab.py:Own"}, logger: }')


def record(model, out, *settings):
    options = RunOptions(0.2, fast=True, inline=True, headless=True, out=out)
    return run_session(model, settings, options).folder


@pytest.fixture(scope="module")
def recorded(tmp_path_factory):
    return record("demo/closed_loop", tmp_path_factory.mktemp("shipped") / "session")


@pytest.fixture
def shipped(recorded, tmp_path, become):
    """A colleague's session that uses only shipped modules."""
    become("reader")
    return shutil.copytree(recorded, tmp_path / "session")


def edit(file, change):
    tree = yaml.safe_load(file.read_text())
    change(tree)
    file.write_text(json.dumps(tree))


def replay(session):
    return replay_session(session, (), RunOptions(inline=True, out=session.parent / "again"))


def test_a_colleagues_module_runs_only_with_trust(lab, mark, become, tmp_path):
    become("colleague")
    session = record(lab, tmp_path / "theirs")
    mark.unlink()
    become("reader")
    refused = synaptick("replay", session)
    assert refused.returncode == 2
    assert "files/lab.py:Own" in refused.stderr and "--trust" in refused.stderr
    assert synaptick("analyze", session).returncode == 0
    assert not mark.exists()
    assert synaptick("replay", session, "--trust", "--inline").returncode == 0 and mark.exists()
    with pytest.raises(InputError, match="trust=True"):
        api.replay(session)
    assert api.replay(session, trust=True, inline=True).identical


def test_a_colleagues_model_is_neither_run_nor_validated(lab, mark, become, tmp_path):
    become("colleague")
    model = record(lab, tmp_path / "theirs") / "model.yaml"
    assert synaptick("validate", model).returncode == 0
    mark.unlink()
    become("reader")
    extending = write(tmp_path / "mine.yaml", "extends: theirs/model.yaml")
    for words in (["validate", model], ["run", model, "--seconds=0.1"], ["validate", extending]):
        refused = synaptick(*words)
        assert refused.returncode == 2 and "--trust" in refused.stderr
    assert not mark.exists()


def test_a_model_deeper_in_a_colleagues_session_needs_trust(shipped, lab, mark, tmp_path):
    shutil.copytree(lab.parent, shipped / "deeper")
    write(shipped / "model.yaml", "extends: deeper/m.yaml")
    refused = synaptick("validate", write(tmp_path / "mine.yaml", "extends: session/model.yaml"))
    assert refused.returncode == 2 and "--trust" in refused.stderr
    assert not mark.exists()


def test_code_that_you_recorded_yourself_needs_no_trust(lab, become, tmp_path):
    become("colleague")
    theirs = record(lab, tmp_path / "theirs", "seed=1")
    become("reader")
    record(lab, tmp_path / "mine")
    # The first replay leaves bytecode beside the helper, and the last replays a replay.
    for words in ([theirs, "--out", "kept"], [theirs], ["kept"]):
        again = synaptick("replay", *words, "--inline")
        assert again.returncode == 0, again.stderr


@pytest.mark.parametrize(
    "file", ["files/lab.py", "files/session_code_helper.py", "files/x.pyc", "modules/util.py"]
)
def test_your_own_session_needs_trust_once_its_code_is_changed(lab, become, tmp_path, file):
    become("reader")
    session = record(lab, tmp_path / "mine")
    write(session / file, "changed = True")
    with pytest.raises(InputError, match="--trust"):
        replay(session)


def test_shipped_modules_need_no_trust(shipped):
    assert replay(shipped).identical


WAYS = {
    "import path": lambda model: model["modules"]["kf_clda"].update(name="not_ours:Own"),
    "module_paths": lambda model: model.update(module_paths=["used"]),
    "trust": lambda model: model["modules"]["decoder_hidden"]["params"].update(trust=["lab.py"]),
    "trust_types": lambda model: model["vars"].update(trust_types=["os.system"]),
    "group": lambda model: model.update(group_params={"global": {"params": {"trust": "lab.py"}}}),
}


@pytest.mark.parametrize("way", WAYS)
def test_every_way_of_naming_code_needs_trust(shipped, way):
    def change(model):
        model["vars"]["trust_types"] = []
        model["modules"]["decoder_hidden"]["params"]["trust_types"] = "${trust_types}"
        WAYS[way](model)

    edit(shipped / "model.yaml", change)
    with pytest.raises(InputError, match="--trust"):
        replay(shipped)


def test_a_file_cannot_pass_for_a_shipped_type(shipped, mark):
    write(shipped / "kalman_filter.py", LAB.format(helper="os", mark=str(mark)))
    with pytest.raises(InputError, match=r"kalman_filter.py.*--trust"):
        replay(shipped)
    assert not mark.exists()


def test_a_source_never_runs_in_a_replay(shipped):
    edit(shipped / "session.json", lambda facts: facts["nodes"]["UpdateEEG"].update(source=False))
    with pytest.raises(InputError, match="'UpdateEEG' is a source or an observer"):
        replay(shipped)


def test_a_replay_copies_nothing_from_outside_the_session(shipped, tmp_path):
    private = write(tmp_path / "private.txt", "secret")
    edit(shipped / "model.yaml", lambda model: model.update(paths_to_copy=[str(private)]))
    with pytest.raises(InputError, match="lies outside"):
        replay(shipped)


def test_a_replay_writes_nothing_outside_its_folder(shipped, tmp_path):
    def change(model):
        model["vars"]["../../escaped"] = model["vars"]["decoder"]
        for node in model["modules"].values():
            if "decoder" in node.get("params", {}):
                node["params"]["decoder"] = "${../../escaped}"

    edit(shipped / "model.yaml", change)
    with pytest.raises(InputError, match="plain name"):
        replay(shipped)
    assert not (tmp_path / "escaped").exists()


def test_a_link_out_of_a_decoders_folder_is_not_copied(tmp_path):
    decoder = shutil.copytree(DEMO_DATA / "decoder", tmp_path / "decoder")
    (decoder / "notes.txt").symlink_to(write(tmp_path / "private.txt", "secret"))
    words = ("run", "demo/closed_loop", "--set", f"decoder={decoder}", "--out", tmp_path / "s")
    refused = synaptick(*words, "--seconds=0.2", "--fast", "--inline", "--headless")
    assert refused.returncode == 2 and "symbolic link" in " ".join(refused.stderr.split())
    assert not (tmp_path / "s").exists()
    (decoder / "notes.txt").unlink()
    (decoder / "notes.txt").symlink_to("decoder.json")
    session = record("demo/closed_loop", tmp_path / "s", f"decoder={decoder}")
    assert (session / "used/decoder/notes.txt").read_text().startswith("{")


@pytest.mark.parametrize("package", ["synaptick", "scripts.cli", "modules.decoding.own.runner"])
def test_onnx_runtimes_telemetry_is_off_before_it_is_imported(package):
    code = (
        f"import os, sys, {package}\n"
        "assert os.environ['ORT_DISABLE_TELEMETRY'] == '1' and 'onnxruntime' not in sys.modules"
    )
    usual = {name: value for name, value in os.environ.items() if not name.startswith("ORT_")}
    subprocess.run([sys.executable, "-c", code], env=usual, check=True)
