"""Each key that the first release printed with --json must still be printed.

To freeze a new release: python -m tests.test_released_json > tests/stored/vN/json_keys.json
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.released_interface import json_keys, losses
from tests.support import ROOT, synaptick, write

# In order: some read what an earlier one wrote.
COMMANDS = [
    "demo --fast --inline --seconds 4 --out demo",
    "run sim/open_loop --fast --inline --headless --set prompt_s=3 --set rest_s=0.5 --out prompts",
    "replay demo --inline --set kf_clda.gain=0.4 --out again",
    "analyze demo prompts",
    "train train.yaml --out decoder",
    "sweep train.yaml --workers 1 --out sweep",
    "protocol protocol.yaml --subject P01 --yes --simulated --fast --inline --headless --out P01",
    "validate demo/closed_loop",
    "modules copilot",
    "check --board synthetic --seconds 1 --no-impedance",
    "export demo --to csv --out export",
    "info demo",
    "generate --signal pink_noise --channels 4 --duration 10 --output-dir noise",
    "calibrate --kernel csp --dataset noise --windows 8 --labels 4x0,4x1 --output csp.cortex_state",
    "apply --state csp.cortex_state --input noise --output out.float32 --verify",
    "bench kalman --seconds 0.01",
]
PROTOCOL = """
    steps:
      - name: prompts
        run: exp/open_loop_text_cyton
        set: {blocks: 1, prompt_s: 1, rest_s: 0.5}
"""


def printed_keys(folder):
    write(folder / "train.yaml", "{recordings: [prompts], method: csp_lda, folds: 2}")
    write(folder / "protocol.yaml", PROTOCOL)
    runs = {line.split()[0]: synaptick(*line.split(), "--json", cwd=folder) for line in COMMANDS}
    runs["an error"] = synaptick("info", "missing.edf", "--json", cwd=folder)
    copilot_test = [sys.executable, "-m", "SJtools.copilot.test", "none", "-trials=2", "--json"]
    runs["copilot test"] = subprocess.run(copilot_test, cwd=folder, capture_output=True, text=True)
    return {name: json_keys(json.loads(run.stdout)) for name, run in runs.items()}


def test_the_released_json_keys_are_all_printed(tmp_path):
    released = json.loads((ROOT / "tests/stored/v1/json_keys.json").read_text(encoding="utf-8"))
    assert list(losses(released, printed_keys(tmp_path))) == []


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        print(json.dumps(printed_keys(Path(scratch)), indent=1))
