"""A session of an earlier release is analysed, exported, trained on and replayed to its end.

All come from the simulated subject, and are never made again. Those with a copilot in v1/replays
ran on the clock, were frozen for 0.25 s and 1.5 s, and were paused once. v1/refused has a stage
before the decoder and a task that skips ticks, which are both refused today. v2/removed_settings
uses every setting that has since gone, one of them in a lab's own task and one in a live change.
"""

import json
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from main.planning.graph import build_graph, connect
from main.planning.model import load_model
from main.planning.node import find_types, make_nodes
from main.replay import replay_session
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.errors import InputError
from modules.analysis.session import analyze_session
from modules.recordings.export import session_to_raw
from Offline_EEGNet.pipeline import load_config, train
from tests.support import ROOT, synaptick, synaptick_json, write

STORED = ROOT / "tests/stored"
REPLAYS = STORED / "v1/replays"
SESSIONS = sorted(path.parent for path in STORED.rglob("session.json"))
every_session = pytest.mark.parametrize("folder", SESSIONS, ids=lambda folder: folder.name)


def replay(folder, out, *settings):
    return replay_session(folder, settings, RunOptions(inline=True, out=out), trust=True)


@every_session
def test_it_replays_to_its_end(tmp_path, folder):
    then, result = open_session(folder), replay(folder, tmp_path)
    now = open_session(tmp_path)
    assert (result.run.status, result.run.ticks) == ("completed", then.manifest["ticks"])
    assert (result.damage, bool(result.refused)) == ([], folder.name == "refused")
    assert result.other_release == f"0.1.0 (session format {then.manifest['format_version']})"
    assert_array_equal(now["eeg"]["eegbuffersignal"], then["eeg"]["eegbuffersignal"])
    assert_array_equal(now["task"]["tick_slot"], then["task"]["tick_slot"])
    if then.has("task", "decoder_output", 4):
        assert_allclose(now["task"]["decoder_output"], then["task"]["decoder_output"], atol=1e-3)


@every_session
@pytest.mark.filterwarnings("ignore:The operator muted T7")
def test_it_is_analysed_and_exported(folder):
    session = open_session(folder)
    found = analyze_session(session)
    assert (found["ticks"], found["samples"]) == (len(session["task"]), len(session["eeg"]))
    exported_uv = 1e6 * session_to_raw(folder).get_data(picks="eeg").T
    assert_allclose(exported_uv, session["eeg"]["eegbuffersignal"][:, :-1], atol=1e-2)


@pytest.mark.parametrize("name", ["trained_copilot", "bayes_copilot", "csp_lda_behind_ica"])
def test_it_scores_as_it_did(name):
    then = json.loads((REPLAYS / f"{name}.json").read_text(encoding="utf-8"))
    assert_holds(synaptick_json("analyze", name, cwd=REPLAYS), then, name)


def test_the_other_sessions_score_as_they_did():
    then = json.loads((STORED / "scores.json").read_text(encoding="utf-8"))
    assert {STORED / name for name in then} == {f for f in SESSIONS if f.parent != REPLAYS}
    for name, scores in then.items():
        assert_holds(analyze_session(open_session(STORED / name)), scores, name)


def assert_holds(now, then, where):
    """Every value of `then` is in `now`, which may have more keys."""
    if isinstance(then, dict):
        for key, value in then.items():
            assert key in now, f"{where}.{key}"
            assert_holds(now[key], value, f"{where}.{key}")
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for index, value in enumerate(then):
            assert_holds(now[index], value, f"{where}[{index}]")
    else:
        assert now == (pytest.approx(then, rel=1e-6) if isinstance(then, float) else then), where


def test_its_prompts_are_trained_on(tmp_path):
    config = write(tmp_path / "c.yaml", json.dumps({"recordings": [str(STORED / "v1/prompts")]}))
    result = train(load_config(config, ["method=csp_lda", "folds=2"]), tmp_path / "decoder")
    description = json.loads((result.decoder / "decoder.json").read_text(encoding="utf-8"))
    assert description["channels"] == ["C3", "C4", "P3", "P4"]
    assert (description["classes"], len(result.folds)) == (["right", "left", "up", "down"], 2)


def test_removed_settings_give_way_to_the_defaults(tmp_path):
    def sureness_changes(folder):
        commands = open_session(folder).messages("operator_commands")
        return [command["set"]["copilot"]["sureness"] for _, command in commands]

    folder = STORED / "v2/removed_settings"
    replay(folder, tmp_path)
    nodes = load_model(tmp_path / "model.yaml").nodes
    params = {f"{n}.{key}": entry.value for n in nodes for key, entry in nodes[n].params.items()}
    assert (params["copilot.sureness"], params["kf_4_directions.freeze_s"]) == (0.85, 0.25)
    assert (params["kf_4_directions.level"], params["kf_clda.observation_s"]) == (2, None)
    assert (sureness_changes(folder), sureness_changes(tmp_path)) == ([0.6, 0], [0.6, 0.85])


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("kf_clda.catch_up_s=0", "kf_clda has no parameter 'catch_up_s'"),
        ("copilot.catch_up_s=0", "copilot has no parameter 'catch_up_s'"),
        ("signal_check.wait_if_all_railed=false", "has no parameter 'wait_if_all_railed'"),
        ("copilot_sureness=0", "copilot_sureness cannot be 0"),
    ],
)
def test_a_removed_setting_cannot_be_asked_for(tmp_path, setting, message):
    with pytest.raises(InputError, match=message):
        replay(STORED / "v2/removed_settings", tmp_path, setting)


def test_only_a_sessions_own_model_is_migrated(tmp_path):
    copy = shutil.copytree(STORED / "v2/removed_settings", tmp_path / "copy")
    model = load_model(copy / "model.yaml")
    connect(model, make_nodes(model, find_types(model, trust=True)))
    (copy / "session.json").unlink()
    with pytest.raises(InputError, match=r"model.yaml:\d+: kf_clda has no parameter 'catch_up_s'"):
        build_graph(load_model(copy / "model.yaml"))


def test_a_labs_own_parameter_with_a_removed_name_is_kept(tmp_path):
    lab = """
        from main.api import Module, ValueOut, param

        class Own(Module):
            catch_up_s: float = param(1.0, "The lab's own.")
            sureness: float = param(1.0, "The lab's own.")
            both = ValueOut(2)

            def step(self, tick):
                self.both.array[:] = self.catch_up_s, self.sureness
    """
    write(tmp_path / "lab.py", lab)
    text = 'modules: {own: {name: "lab.py:Own", params: {catch_up_s: 3, sureness: 0}}, logger: }'
    options = RunOptions(0.2, fast=True, inline=True, out=tmp_path / "then")
    folder = run_session(write(tmp_path / "m.yaml", text), [], options).folder
    result = replay(folder, tmp_path / "now")
    assert result.identical and result.other_release is None
    assert open_session(tmp_path / "now")["task"]["both"][-1].tolist() == [3, 0]


def test_recorded_outputs_take_the_place_of_a_node_that_is_refused_today(tmp_path):
    folder = STORED / "v1/refused"
    result = replay(folder, tmp_path / "again")
    assert result.refused.keys() == {"decoder_hidden", "kf_4_directions"} and not result.identical
    assert "cannot have 'cycle: 2'" in result.refused["kf_4_directions"]
    then, now = open_session(folder)["task"], open_session(tmp_path / "again")["task"]
    assert np.any(then["decoder_h"]) and np.any(now["cursor_step"])
    assert_array_equal(now["decoder_h"], then["decoder_h"])
    with pytest.raises(InputError, match="through the node average"):
        replay(folder, tmp_path / "changed", "kf_clda.gain=1")


@pytest.mark.parametrize(("name", "version"), [("v1/refused", 1), ("v2/removed_settings", 2)])
def test_the_command_names_the_release_and_blames_no_module(tmp_path, name, version):
    release = f"0.1.0 (session format {version})"
    finished = synaptick("replay", STORED / name, "--trust", "--inline", "--json", cwd=tmp_path)
    assert (finished.returncode, json.loads(finished.stdout)["other_release"]) == (1, release)
    said = " ".join(finished.stderr.split())
    assert f"Synaptick {release} recorded it" in said and "unseeded" not in said


def test_another_checkout_of_this_version_is_another_release(tmp_path):
    options = RunOptions(0.2, fast=True, inline=True, headless=True, out=tmp_path / "then")
    manifest = run_session("sim/open_loop", [], options).folder / "session.json"
    stored = json.loads(manifest.read_text())
    version, _, digest = stored["release"].partition("+")
    assert (version, len(digest)) == (stored["versions"]["synaptick"], 8)
    manifest.write_text(json.dumps(stored | {"release": f"{version}+00000000"}))
    assert replay(manifest.parent, tmp_path / "now").other_release == f"{version}+00000000"
