import json
import subprocess
import sys
from dataclasses import replace

import pytest
import typer
from typer.testing import CliRunner

from modules.decoding.bundle import DecoderBundle
from Offline_EEGNet import pipeline
from scripts.cli.train import train
from scripts.report.page import write_page
from scripts.report.training_page import training_page


@pytest.fixture
def config(shared_data, tmp_path):
    path = tmp_path / "config.yaml"
    run = json.dumps(str(shared_data / "physionet" / "S007" / "S007R03.edf"))
    path.write_text(
        f"recordings: [{{path: {run}, events: {{T1: left, T2: right}}}}]\n"
        "channels: [C3, Cz, C4]\nfolds: 2\nsteps: 5\n"
    )
    return path


def invoke(*arguments):
    app = typer.Typer()
    app.command()(train)
    return CliRunner().invoke(app, [str(argument) for argument in arguments])


def test_json_is_alone_on_standard_output(config, tmp_path):
    command = [sys.executable, "-m", "scripts.cli", "train", config, "--json", "--set", "folds=3"]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=True)
    summary = json.loads(done.stdout)
    assert (summary["chance"], len(summary["folds"])) == (0.5, 3)
    assert summary["baselines"].keys() == {"csp_lda", "tangent_space"}
    assert "Fold 3 of 3" in done.stderr
    (folder,) = (tmp_path / "data" / "raspy" / "trained_models").iterdir()
    assert folder.samefile(summary["decoder"])
    assert DecoderBundle.load(folder).training["accuracy"] == summary["accuracy"]
    assert summary["interval"][0] <= summary["accuracy"] <= summary["interval"][1]
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert (folder / "report.html").samefile(summary["report"])
    assert f"{summary['accuracy']:.1%}" in page and "Learning curves" in page


def test_the_readable_result_keeps_the_users_text(config, tmp_path):
    out = tmp_path / "[bold]"
    done = invoke(config, "--out", out, "--set", "stand_in=a [red] model")
    assert done.exit_code == 0
    assert str(out.resolve()) in done.stdout
    assert "not a person: a [red] model" in done.stdout
    assert "no better than chance" in done.stdout


def test_the_page_is_small_and_names_no_folder(config, shared_data, tmp_path):
    loaded = pipeline.load_config(config, ["channels=[C3, Cz, C4, Pz, Fz]", "stand_in=<b>"])
    path = loaded.recording_list.recordings[0].path
    result = replace(pipeline.train(loaded, tmp_path / "out"), warnings=(f"{path}: cut short",))
    page = write_page(training_page(result, loaded), tmp_path / "page.html").read_text("utf-8")
    assert "S007R03.edf: cut short" in page and "nose up" in page and "<b>" not in page
    assert str(shared_data) not in page and str(tmp_path) not in page
    assert len(page) < 400_000


@pytest.mark.parametrize(
    ("written", "changed", "message"),
    [
        ("folds: 2", "folds: 20", "Too few trials"),
        ("T1: left", "T9: left", "Its marks are T0"),
        (", T2: right", ", T2: left", "two or more of right, left, up, down, rest"),
        ("Cz", "Cq", "has no channel Cq"),
        ("R03", "R99", "there is no recording"),
    ],
)
def test_bad_input_is_a_plain_error(config, tmp_path, written, changed, message):
    config.write_text(config.read_text().replace(written, changed))
    done = invoke(config, "--out", tmp_path / "decoder")
    assert done.exit_code == 2
    assert message in " ".join(done.output.split())
    assert not (tmp_path / "decoder").exists()
