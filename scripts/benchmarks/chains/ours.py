"""The chain as a Synaptick model, recorded like any session."""

import tempfile
from pathlib import Path
from typing import Any

import yaml
from numpy.typing import NDArray

from main.run import RunOptions
from scripts.benchmarks.chains import Trace, stages
from scripts.benchmarks.survey import scratch_session


def run_chain(stages: int, ticks: int, dt_us: int, scripts: bool = False) -> Trace:
    """With `scripts`, the stages are script modules. A late tick makes the trace shorter."""
    timing, results = record_chain(stages, ticks, dt_us, scripts)
    return Trace(timing["tick_us"].tolist(), results.tolist())


def record_chain(count: int, ticks: int, dt_us: int, scripts: bool) -> tuple[NDArray, NDArray]:
    """The session's timing records, and the last stage's result at each tick."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        model = _script_model(count, folder) if scripts else _class_model(count)
        model["modules"] |= {"timer": {"params": {"dt": dt_us}}, "logger": None}
        (folder / "chain.yaml").write_text(yaml.safe_dump(model))
        options = RunOptions(seconds=ticks * dt_us / 1e6)
        with scratch_session(folder / "chain.yaml", (), options) as session:
            return session["timing"].copy(), session.column("task", f"value{count}").ravel()


def _class_model(count: int) -> dict[str, Any]:
    nodes = {"stage1": {"name": f"{stages.__name__}:FirstStage", "out": ["value1"]}}
    for n in range(2, count + 1):
        ports = {"in": [f"value{n - 1}"], "out": [f"value{n}"]}
        nodes[f"stage{n}"] = {"name": f"{stages.__name__}:Stage", **ports}
    return {"modules": nodes}


def _script_model(count: int, folder: Path) -> dict[str, Any]:
    (folder / "stage1.py").write_text("value1[0] += 1")
    nodes = {"stage1": {"out": ["value1"]}}
    for n in range(2, count + 1):
        (folder / f"stage{n}.py").write_text(f"value{n}[0] = value{n - 1}[0] + 1")
        nodes[f"stage{n}"] = {"in": [f"value{n - 1}"], "out": [f"value{n}"]}
        nodes[f"stage{n}"]["sync"] = [f"stage{n - 1}"]
    signals = {f"value{n}": {"shape": 1, "dtype": "int64"} for n in range(1, count + 1)}
    return {"signals": signals, "modules": nodes}
