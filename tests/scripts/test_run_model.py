import json
import subprocess
import sys
from datetime import date
from pathlib import Path

import pytest

from main.session import open_session
from main.support.errors import InputError
from scripts.run_model import module_settings, session_folder
from tests.support import ROOT, write

MODEL = """
module_paths: [../modules]
paths_to_copy: [./modules/lab_util.py]
signals:
  timer_tick_time_ns: {shape: 1, dtype: int64}
  total: {shape: (2, 3), dtype: float32}
group_params:
  dt_group: {modules: [timer, count], params: {dt: 1000}}
modules:
  waiter: {constructor: True, loop: False, params: }
  timer: {constructor: True, sync: [logger], trigger: True, out: [timer_tick_time_ns]}
  double: {sync: [count], in: [total]}
  count: {constructor: True, destructor: True, sync: [timer], out: [total], params: {last: 99}}
  logger: {constructor: True, sync: [double], in: [total, timer_tick_time_ns]}
"""
SCRIPTS = {
    "lab_util": "STEP = 1",
    "waiter_constructor": "import time\nwhile True: time.sleep(0.05)",
    "count_constructor": """
        import json
        from modules.lab_util import STEP
        n = 0
        if __name__ == '__main__':
            STEP = 100
    """,
    "count": "n += 1\ntotal[:] += STEP\nquit_ = n == params['last']",
    "count_destructor": "open(params['data_folder'] + 'p.json', 'w').write(json.dumps(params))",
    "double": "total[:] *= 2",
}


def run_lab(folder, *flags):
    write(folder / "models/lab.yaml", MODEL)
    for name, text in SCRIPTS.items():
        write(folder / f"modules/{name}.py", text)
    words = ["--model", "lab", "--module_args", "/count --last 3", "--json", *flags]
    script = ROOT / "scripts/run_model.py"
    done = subprocess.run([sys.executable, script, *words], cwd=folder, capture_output=True)
    assert done.returncode == 0, done.stderr.decode()
    return json.loads(done.stdout)


def test_a_raspy_lab_runs_unchanged(tmp_path):
    result = run_lab(tmp_path, "--data_folder", "OL_{date}_{counter}", "-overwrite_params")
    folder = tmp_path / f"data/raspy/OL_{date.today()}_1"
    assert result["status"] == "completed"
    assert open_session(folder)["task"]["total"][:, 1, 2].tolist() == [2, 6, 14]
    params = json.loads((folder / "p.json").read_text())
    assert (params["dt"], params["commandline_args"]) == (1000, {"last": "3"})
    assert (folder / "files/modules/lab_util.py").is_file()


def test_scripts_can_write_though_nothing_is_saved(tmp_path):
    result = run_lab(tmp_path, "--save", "False", "--inline")
    assert (result["ticks"], result["session"]) == (3, None)
    assert not (tmp_path / "data").exists()


def test_module_args():
    found = module_settings(r"--dt 5 /eeg --port /dev/ttyUSB0 --f 'C:\a b' /task --x=-1 --c #f00")
    assert found == ["*.dt=5", "eeg.port=/dev/ttyUSB0", r"eeg.f=C:\a b", "task.x=-1", "task.c=#f00"]
    for wrong in ("--a", "--a --b 1", "a 1", "--a 'b"):
        with pytest.raises(InputError, match="module_args"):
            module_settings(wrong)


def test_only_a_bare_name_goes_under_the_output_folder():
    found = [session_folder(text) for text in ("a", "a/", "./a", "b/a")]
    assert found == [Path(text) for text in ("data/raspy/a", "data/raspy/a", "a", "b/a")]
