"""A lab's scripts import their own packages, whatever these are called."""

import shutil

import pytest

from main.session import open_session
from tests.support import synaptick_json, write

LAB = {
    "main/util.py": "N = 1",
    "modules/__init__.py": "N = 2",
    "modules/labels.py": """
        from dataclasses import dataclass
        from .task.rules import N as RULE

        @dataclass
        class Label:
            n: "int" = RULE
    """,
    "modules/task/rules.py": "from SJtools.copilot import env\nN = env.N",
    "SJtools/copilot/__init__.py": "",
    "SJtools/copilot/env.py": "import util\nN = util.N + 2",
    "modules/kf_util.py": "import modules.labels\nclass Filter: n = modules.labels.Label().n + 1",
    "modules/json.py": "raise SystemError('this hides the standard library')",
    "modules/probe_constructor.py": """
        import json, pickle
        import modules, util
        from brainflow.board_shim import BoardShim
        from brainflow.data_filter import DataFilter
        from modules import kf_util, units
        from modules.channels import channel_key
        from modules.labels import Label

        class Own: pass

        if __name__ == "builtins":
            found[:4] = util.N, modules.N, pickle.loads(pickle.dumps(Label())).n, kf_util.Filter.n
            found[4] = Own.__module__ == "builtins" and kf_util.__name__ == "modules.kf_util"
            found[5] = BoardShim.get_sampling_rate(2)
            found[6] = DataFilter.get_nearest_power_of_two(125)
    """,
    "modules/probe.py": "from SJtools.copilot.env import N\nfound[7] += N",
    "models/exp/probe.yaml": """
        module_paths: [../../modules]
        signals: {found: {shape: 8, dtype: int32}}
        modules:
          probe: {constructor: true, out: [found]}
          logger:
    """,
}


@pytest.mark.parametrize("flags", [(), ("--inline",)])
def test_a_labs_packages_come_before_ours_and_replay_without_the_lab(tmp_path, flags):
    lab, session = tmp_path / "lab", tmp_path / "session"
    for name, text in LAB.items():
        write(lab / name, text)
    synaptick_json("run", "exp/probe", "--seconds=0.1", "--fast", "--out", session, *flags, cwd=lab)
    assert open_session(session)["task"]["found"][-1].tolist() == [1, 2, 3, 4, 1, 125, 128, 6]
    shutil.rmtree(lab)
    assert synaptick_json("replay", session, cwd=tmp_path)["identical"]


def test_a_session_from_before_keeps_the_name_and_the_imports_that_it_had(tmp_path):
    write(tmp_path / "modules" / "labels.py", "LABELS = ()")
    script = "from modules.labels import LABELS\nseen[:] = __name__ == 'old', bool(LABELS)"
    write(tmp_path / "old.py", script)
    model = """
        signals: {seen: {shape: 2, dtype: int8}}
        modules: {old: {out: [seen], as_raspy: false}, logger: }
    """
    write(tmp_path / "m.yaml", model)
    synaptick_json("run", "m", "--seconds=0.1", "--fast", "--inline", "--out=s", cwd=tmp_path)
    assert open_session(tmp_path / "s")["task"]["seen"][-1].tolist() == [1, 1]
    assert "as_raspy" not in (tmp_path / "s" / "model.yaml").read_text()
    assert synaptick_json("replay", "s", cwd=tmp_path)["identical"]
