"""The edges of a session: stop signals at awkward moments, and the files that it keeps."""

import shutil
import signal

import pytest

from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.storage.session_folder import SessionFolder
from main.support.errors import InputError
from tests.support import write

LAB = """
import signal
from pathlib import Path
from main.api import *

class Summer(Module):
    files: list[Path] = param(["a.txt"], "Each holds a number.")
    total = ValueOut(1, "int64")

    def setup(self):
        self.total.array[0] = sum(int(file.read_text()) for file in self.files)

class Closer(Module):
    def teardown(self):
        signal.raise_signal(signal.SIGINT)
        self.facts["closed"] = True
"""


def run(tmp_path, node):
    write(tmp_path / "lab" / "lab.py", LAB)
    model = write(tmp_path / "lab" / "model.yaml", f"modules:\n  node: {node}\n  logger:\n")
    return run_session(model, (), RunOptions(0.2, True, True, out=tmp_path / "session"))


@pytest.mark.parametrize("method", ["__init__", "begin"])
def test_a_stop_signal_while_the_folder_is_made_leaves_none(tmp_path, monkeypatch, method):
    plain = getattr(SessionFolder, method)

    def then_signal(*arguments):
        plain(*arguments)
        assert signal.getsignal(signal.SIGTERM) != signal.SIG_DFL
        signal.raise_signal(signal.SIGTERM)

    monkeypatch.setattr(SessionFolder, method, then_signal)
    with pytest.raises(KeyboardInterrupt):
        run(tmp_path, "{name: 'lab.py:Closer'}")
    assert not (tmp_path / "session").exists()


def test_one_ctrl_c_does_not_cut_an_inline_teardown_short(tmp_path):
    session = open_session(run(tmp_path, "{name: 'lab.py:Closer'}").folder)
    assert (session.status, session.facts("closed")) == ("completed", [True])


@pytest.mark.parametrize(("files", "total"), [("[a.txt, b/a.txt]", 7), ("b/a.txt", 4), ("", 3)])
def test_a_list_of_paths_is_found_beside_the_model_and_kept(tmp_path, files, total):
    write(tmp_path / "lab" / "a.txt", "3")
    write(tmp_path / "lab" / "b" / "a.txt", "4")
    folder = run(tmp_path, f"{{name: 'lab.py:Summer', params: {{files: {files} }}}}").folder
    assert set(open_session(folder).column("task", "total")) == {total}
    shutil.rmtree(tmp_path / "lab")
    assert replay_session(folder, (), RunOptions(inline=True, out=tmp_path / "again")).identical


def test_a_missing_path_in_a_list_is_named(tmp_path):
    with pytest.raises(InputError, match=r"node\.files is gone\.txt, which does not exist"):
        run(tmp_path, "{name: 'lab.py:Summer', params: {files: [lab.py, gone.txt]}}")
