"""`synaptick import` of RASPy's experiments and training configurations."""

import shlex
import shutil
from pathlib import Path

import pytest
import yaml

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.session import open_session
from main.support.errors import InputError
from Offline_EEGNet.config import load_config
from scripts.raspy.recognise import import_path
from tests.support import synaptick, synaptick_json, write

CLOSED_LOOP = """
    note to self: recalibrate
    signals:
      databuffer: {shape: "(500, 17)", dtype: float32}
      decoded_pos: {shape: 2, dtype: float64}
      reach: {shape: "(2,)", dtype: float32}
    group_params:
      clock: {modules: [timer, smoother, game, arm], params: {dt: 40000}}
    modules:
      timer: {constructor: true, trigger: true, sync: [logger], params: {dt: 1}}
      UpdateEEG: &stock {constructor: true}
      filterEEG: {<<: *stock, out: [databuffer]}
      decoder_hidden: {<<: *stock, params: {path: 'D:\\lab\\nets\\monday', fold: 2}}
      smoother:
        name: kf_clda
        params: {A_gain: 0.7, half_life: 900, init_EBS_seconds: prev, continuous_update: true,
                 kf_init_path: 'D:\\lab\\nets\\monday\\2_kf.npz'}
      game:
        name: kf_4_directions
        out: [decoded_pos]
        params:
          sessionLength: 90
          activeLength: 7
          holdTimeThres: 9
          holdTimeThres: 0.3
          ignoreWrongTarget: false
          enableKfAdapt: true
          enableKfSync: true
          kfCopilotAlpha: 1
          assist: 0.25
          showStats: true
          useCircleTargets: true
          targetsInfo: {up: ["(0, 0.6)", &size [0.3, 0.3]], down: [[0, -0.6], *size]}
      arm: {sync: [game], in: [decoded_pos, databuffer], out: [reach], params: {log: /lab/arm}}
      logger:
        constructor: true
        sync: [arm]
        params: {log: {task: {signals: [reach, kf_R]}}}
"""
OPEN_LOOP = """
    modules:
      UpdateEEG: {constructor: true, params: {serial_port: COM7}}
      filterEEG: {constructor: true}
      SJ_text_classification:
        params:
          sessionLength: 60
          activeLength: 4
          inactiveLength: 1
          testedAction: [Squeeze, Tap, Hum]
          action2state_task: {Squeeze: 1, Tap: 3, Hum: 6, null: -1}
"""
TRAINING = """
    data_dir: /home/nobody_here/sessions/
    data_names: [monday, friday]
    random_seed: 11
    data_preprocessor: {eeg_cap_type: openbci16, sampling_frequency: 125, ch_to_drop: [Fp1, Fp2]}
    dataset_generator:
      first_ms_to_drop: 100
      window_length: &length 250
      dataset_operation: {relabel: false, selected_labels: [0, 1]}
    partition: {num_folds: 3}
    augmentation: {window_length: *length, num_noise: 2}
    training: {learning_rate: 2e-3}
"""


@pytest.fixture(autouse=True)
def lab(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write(tmp_path / "modules" / "arm.py", "reach[:] = decoded_pos + params['dt']")
    write(tmp_path / "models" / "exp" / "my game.yaml", CLOSED_LOOP)
    write(tmp_path / "prompts.yaml", OPEN_LOOP)
    write(tmp_path / "config.yaml", TRAINING)


def parameters(model, *settings):
    return {node.name: node.params for node in build_graph(load_model(model, settings)).nodes}


def test_an_experiment_keeps_its_settings_and_its_own_script():
    refused = synaptick("run", "exp/my game")
    assert refused.returncode == 2
    assert len(refused.stderr.splitlines()) == 1
    told = synaptick_json(*shlex.split(refused.stderr.partition("with: synaptick")[2]))
    ours = parameters(told["path"], "decoder=bundled")
    assert ours["timer"]["dt"] == ours["arm"]["dt"] == 40000
    kalman = {"gain": 0.7, "half_life_s": 900, "prior_weight_s": None, "mode": "vector"}
    assert ours["kf_clda"].items() >= (kalman | {"adapt": True, "initial_state": None}).items()
    task = {"targets": 2, "axis": "vertical", "target_distance": 0.6, "target_diameter": 0.3}
    task |= {"hold_s": 0.3, "timeout_s": 7, "duration_s": 90, "wrong_targets": True}
    assert ours["kf_4_directions"].items() >= (task | {"return_to_center": False}).items()

    left, written = " ".join(told["not_carried_over"]), Path(told["path"]).read_text()
    for word in ("recalibrate", "continuous_update", "assist", "showStats", "kf_R", "/lab/arm"):
        assert word in left
        assert word in written
    decoder, signal = told["to_do"]
    assert "lab's computer" in decoder
    assert "--fold 2" in decoder
    assert "arm reads databuffer" in signal

    model = f"extends: {told['path']}\nmodules: {{UpdateEEG: {{name: simulated_subject}}}}"
    write(Path("sim.yaml"), model)
    flags = ("--seconds=0.2", "--fast", "--inline", "--headless", "--out=s")
    synaptick_json("run", "sim", "--set=decoder=bundled", *flags)
    ticks = open_session("s")["task"]
    assert (ticks["reach"] == ticks["decoded_pos"] + 40000).all()


def test_a_decoder_at_hand_is_imported_too_unless_the_experiment_is_wrong(shared_data):
    shutil.copytree(shared_data / "raspy/trained_model", "nets/monday")
    model = CLOSED_LOOP.replace("fold: 2", "fold: 0").replace("monday\\2_kf", "monday\\0_kf")
    with pytest.raises(InputError, match="'A_gain' must be a number"):
        import_path(write(Path("m.yaml"), model.replace("0.7", "fast")), Path("out"))
    imported = import_path(write(Path("m.yaml"), model), Path("out"))
    kalman = parameters(imported.path)["kf_clda"]
    assert (kalman["decoder"], kalman["initial_state"]) == (Path("out/decoder").resolve(), None)
    assert any("monday is used in its place" in note for note in imported.not_carried_over)


def test_prompts_keep_their_words_and_labels():
    imported = import_path(Path("prompts.yaml"), Path("out"))
    ours = parameters(imported.path)
    assert imported.to_do == []
    assert ours["UpdateEEG"]["serial_port"] == "COM7"
    wanted = {"words": {"right": "Squeeze", "down": "Tap"}, "prompt_s": 4, "rest_s": 1, "blocks": 6}
    assert ours["prompts"].items() >= wanted.items()
    assert any("'Hum'" in note for note in imported.not_carried_over)


def test_targets_without_a_decoder_become_prompts():
    model = "modules: {UpdateEEG: , filterEEG: , kf_4_directions: {params: {activeLength: 6}}}"
    imported = import_path(write(Path("cues.yaml"), model), Path("out"))
    assert parameters(imported.path)["prompts"]["prompt_s"] == 6
    assert "no decoder" in imported.not_carried_over[0]


def test_a_model_of_only_the_labs_scripts_extends_nothing():
    write(Path("modules/display.py"), "pass")
    write(Path("models/exp/own.yaml"), "modules: {timer: {params: {dt: 9000}}, display: }")
    imported = import_path(Path("models/exp/own.yaml"), Path("out"))
    graph = build_graph(load_model(imported.path))
    assert graph.timer.dt == 9000
    assert {n.name: n.type.is_script for n in graph.nodes[1:]} == {"display": True, "logger": False}


def test_stock_names_whose_scripts_lie_beside_the_model_need_no_import():
    write(Path("UpdateEEG_constructor.py"), "pass")
    write(Path("m.yaml"), "modules: {UpdateEEG: {constructor: true, loop: false}}")
    assert "UpdateEEG" in parameters("m.yaml")


def test_a_training_configuration_finds_its_sessions_and_counts_in_seconds():
    Path("sessions/monday").mkdir(parents=True)
    imported = import_path(Path("config.yaml"), Path("out"))
    (missing,) = imported.to_do
    assert "/home/nobody_here/sessions/friday is a path on the lab's computer" in missing
    Path("sessions/friday").mkdir()
    imported = import_path(Path("config.yaml"), Path("again"))
    config = load_config(imported.path)
    options, listed = config.options, config.recording_list
    assert (options.folds, options.seed, options.skip_s) == (3, 11, 0.8)
    assert (options.recipe, options.learning_rate) == ("plain", 0.002)
    assert [each.path.name for each in listed.recordings] == ["monday", "friday"]
    assert (len(listed.channels), listed.channels[0]) == (14, "C3")
    for words in ("which is 2 s", "selected_labels = [0, 1]", "num_noise = 2"):
        assert any(words in note for note in imported.not_carried_over)


@pytest.mark.parametrize("read", [load_config, parameters])
def test_each_reader_names_the_import_command(read):
    with pytest.raises(InputError, match=r"synaptick import config.yaml --out config_imported$"):
        read(Path("config.yaml"))
    with pytest.raises(InputError, match="is a RASPy experiment"):
        read(Path("models/exp/my game.yaml"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("recordings: [a.edf]", "already in Synaptick's format"),
        ("- a list", "is not RASPy's"),
        ("data_names: []", "lists no session"),
        ("modules: {timer: 3}", "the node 'timer' must hold"),
        ("modules: {kf_clda: {params: {A_gain: fast}}}", "'A_gain' must be a number"),
    ],
)
def test_bad_input_names_its_cause_and_leaves_nothing(text, cause):
    with pytest.raises(InputError, match=cause):
        import_path(write(Path("bad.yaml"), text), Path("out"))
    assert not Path("out").exists()


def test_a_folder_in_use_is_refused():
    with pytest.raises(InputError, match="already exists"):
        import_path(Path("config.yaml"), Path("modules"))


def test_a_later_kalman_filter_is_not_trusted_unasked(shared_data):
    shutil.copytree(shared_data / "raspy/trained_model", "nets/monday")
    shutil.copy("nets/monday/0_kf.npz", "nets/monday/2_kf.npz")
    model = write(Path("m.yaml"), CLOSED_LOOP.replace("fold: 2", "fold: 0"))
    imported = import_path(model, Path("out"))
    assert sum("trust_initial_state: true" in note for note in imported.to_do) == 1
    assert "trust_initial_state" not in load_model(imported.path).nodes["kf_clda"].params
    write(Path("nets/monday/2_kf.npz"), "a private file")
    with pytest.raises(InputError, match="kf_init_path"):
        import_path(model, Path("other"))


@pytest.mark.parametrize("ignore", [True, False])
def test_the_still_target_is_no_part_of_the_ring(ignore):
    model = yaml.safe_load(CLOSED_LOOP)
    task = model["modules"]["game"]["params"]
    task["targetsInfo"] = {"still": [[0, 0], [0.5, 0.5]], **task["targetsInfo"]}
    task["ignoreWrongTarget"] = ignore
    Path("m.yaml").write_text(yaml.safe_dump(model, sort_keys=False))
    ours = parameters(import_path(Path("m.yaml"), Path("out")).path, "decoder=bundled")
    ring = {"targets": 2, "axis": "vertical", "target_distance": 0.6, "target_diameter": 0.3}
    assert ours["kf_4_directions"].items() >= (ring | {"wrong_targets": not ignore}).items()


def test_importing_an_experiment_runs_none_of_its_code():
    code = "from main.api import Module\nopen('ran', 'w').close()\nclass Arm(Module): ..."
    write(Path("modules/arm.py"), code)
    told = synaptick_json("import", "models/exp/my game.yaml", "--out", "out")
    assert "not checked" in told["to_do"][-1] and not Path("ran").exists()
