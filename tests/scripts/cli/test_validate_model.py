import json
import re

import numpy as np
from typer.testing import CliRunner

from main.planning.module_types import registered_types
from main.run import RunOptions, run_session
from main.session import open_session
from scripts.cli._app import app
from tests.support import ROOT, write


def answer(*words, status=0):
    result = CliRunner().invoke(app, [*map(str, words), "--json"])
    assert result.exit_code == status, result.output
    return json.loads(result.stdout)


def files_of(page):
    text = (ROOT / "docs" / page).read_text("utf-8")
    return dict(re.findall(r"```\w+ file=(\S+)\n(.*?)```", text, re.S))


def test_the_manuals_model_is_valid(tmp_path):
    model = write(tmp_path / "m.yaml", files_of("extending.md")["faster.yaml"])
    graph = answer("validate", model, "--set", "dt=40000")
    assert graph["dt_us"] == 40000
    assert graph["nodes"]["kf_clda"]["after"] == ["decoder_hidden"]
    assert "problems" not in answer("validate", model, "--set", "decoder=none_", status=2)["error"]


def test_validate_checks_memory(tmp_path):
    text = "signals: {big: {shape: 1e8, dtype: int8}}\nmodules: {logger: {in: [big]}}"
    model = write(tmp_path / "m.yaml", text)
    assert "shared memory" in answer("validate", model, status=2)["error"]


def test_modules_lists_a_type_that_cannot_be_imported(monkeypatch):
    monkeypatch.setitem(registered_types(), "exotic", "absent_package:Stage")
    listed = answer("modules")["modules"]
    assert "absent_package" in listed["exotic"]["unavailable"]
    assert listed["timer"]["params"]["dt"]["unit"] == "us"
    assert answer("modules", "main.timer:Timer")["params"]["dt"]["default"] == 50000
    assert "'timer'" in answer("modules", "timr", status=2)["error"]


def test_the_manuals_module_runs(tmp_path):
    module, model = map(files_of("extending.md").get, ("band_power.py", "my_model.yaml"))
    assert len(module.splitlines()) < 15
    write(tmp_path / "band_power.py", module)
    options = RunOptions(3, fast=True, inline=True, out=tmp_path / "s")
    session = open_session(run_session(write(tmp_path / "m.yaml", model), [], options).folder)
    expected = (session["eeg"]["databuffer"][-250:, :-1] ** 2).mean()
    np.testing.assert_allclose(session["task"]["power"][-1], expected, rtol=1e-4)
