"""Each command and its Python function, at several sizes, beside the usual tool for its job."""

import shutil
import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import synaptick
from main.support.errors import InputError, suggest
from scripts.benchmarks.cases import CommandsOptions
from scripts.benchmarks.command_inputs import MODEL, SCALES, VISIT, CommandInputs
from scripts.benchmarks.comparison import require_same
from scripts.benchmarks.peers import usual_tools
from scripts.benchmarks.survey import Row, scratch_folder
from scripts.report.printing import notes

LEFT_OUT = (
    "Left out, because they wait for a person, a board or a running session: check, board, set, "
    "mark and logger_disk. The command demo is timed as run."
)
_TOLERANCE = 1e-4
"""Of the largest value. It allows for EDF's 16 bits."""

Work = Callable[[Path], Any]
"""Does a job, given an empty folder for what it writes."""


class UsualTool(NamedTuple):
    """A peer: `job` does the work on the input `source`, and `values` tell what a result holds."""

    name: str
    job: Callable[[Path, Path], Any]
    source: str
    values: Callable[[Any], NDArray]


class TimedCommand(NamedTuple):
    """In `words`, {i} is the `CommandInputs` and {out} a new path. `function` takes those two."""

    words: str
    function: Callable[[CommandInputs, Path], Any] | None = None
    peer: UsualTool | None = None
    has_size: bool = True


def _microvolts(result: Any) -> NDArray:
    """Return the (samples, channels) that either side has read or written."""
    if isinstance(result, synaptick.Export):
        result = result.file
    if isinstance(result, Path):
        is_table = result.suffix == ".csv"
        read = usual_tools.read_with_pandas if is_table else usual_tools.read_with_mne
        result = read(result, result.parent)
    if isinstance(result, synaptick.Recording):
        return result.samples
    if hasattr(result, "get_data"):
        return result.get_data(units="uV").T
    return result.drop(columns="marker", errors="ignore").iloc[:, 1:].to_numpy()


def _strongest_filters(csp: Any) -> NDArray:
    """Return the projection on a CSP's two strongest filters, whatever their scale and sign."""
    if isinstance(csp, synaptick.CSP):
        filters = csp.filters_[:, np.argsort(-np.abs(csp.eigenvalues_ - 0.5))[:2]]
    else:
        filters = csp.filters_[:2].T
    return filters @ np.linalg.pinv(filters)


def _reading(source: str, tool: str, job: Callable[[Path, Path], Any]) -> TimedCommand:
    return TimedCommand(
        f"info {{i.{source}}}",
        lambda i, out: synaptick.read(getattr(i, source)),
        UsualTool(tool, job, source, _microvolts),
    )


def _exporting(to: str, tool: str, job: Callable[[Path, Path], Any]) -> TimedCommand:
    return TimedCommand(
        f"export {{i.edf}} --to={to} --out={{out}}",
        lambda i, out: synaptick.export(i.edf, to=to, out=out),
        UsualTool(tool, job, "edf", _microvolts),
    )


COMMANDS = {
    "modules": TimedCommand("modules", has_size=False),
    "import": TimedCommand("import {i.raspy_config} --out={out}", has_size=False),
    "validate": TimedCommand("validate demo/playback --set=input={i.edf}"),
    "info_edf": _reading("edf", "MNE", usual_tools.read_with_mne),
    "info_fif": _reading("fif", "MNE", usual_tools.read_with_mne),
    "info_bids": _reading("bids", "MNE-BIDS", usual_tools.read_with_mne_bids),
    "info_csv": _reading("csv", "pandas", usual_tools.read_with_pandas),
    "info_session": TimedCommand("info {i.session}", lambda i, out: synaptick.read(i.session)),
    "export_edf": _exporting("edf", "MNE", usual_tools.write_edf),
    "export_fif": _exporting("fif", "MNE", usual_tools.write_fif),
    "export_bids": _exporting("bids", "MNE-BIDS", usual_tools.write_bids),
    "export_csv": _exporting("csv", "MNE and pandas", usual_tools.write_csv),
    "export_session": TimedCommand(
        "export {i.session} --to=bids --out={out}",
        lambda i, out: synaptick.export(i.session, out=out),
    ),
    "export_study": TimedCommand(
        "export STUDY --to=bids --out={out}", lambda i, out: synaptick.export(i.study, out=out)
    ),
    "run": TimedCommand(
        f"run {MODEL} --fast --inline --headless --seconds={{i.session_s}} --out={{out}}",
        lambda i, out: synaptick.run(
            MODEL, seconds=i.session_s, fast=True, inline=True, headless=True, out=out
        ),
    ),
    "replay": TimedCommand(
        "replay {i.session} --inline", lambda i, out: synaptick.replay(i.session, inline=True)
    ),
    "protocol": TimedCommand(
        VISIT + " --subject=S --out={out} --set=duration_s={i.block_s} --set=practice_s={i.block_s}"
    ),
    "analyze": TimedCommand(
        "analyze {i.session}", lambda i, out: synaptick.open_session(i.session).summary()
    ),
    "analyze_report": TimedCommand(
        "analyze {i.session} --report={out}.html",
        lambda i, out: synaptick.open_session(i.session).report(out.with_suffix(".html")),
    ),
    "analyze_study": TimedCommand(
        "analyze STUDY --csv={out}.csv", lambda i, out: synaptick.study_table(i.study)
    ),
    "train": TimedCommand(
        "train {i.config} --set=method=tangent --out={out}",
        lambda i, out: synaptick.train(i.config, out, method="tangent"),
    ),
    "evaluate": TimedCommand(
        "evaluate bundled {i.config}", lambda i, out: synaptick.evaluate("bundled", i.config)
    ),
    "sweep": TimedCommand(
        "sweep {i.config} --grid=method=csp_lda,tangent --workers=2 --out={out}",
        lambda i, out: synaptick.sweep(
            i.config, {"method": ["csp_lda", "tangent"]}, out, workers=2
        ),
    ),
    "generate": TimedCommand(
        "generate --signal=pink_noise --duration={i.data_set_s} --output-dir={out}"
    ),
    "calibrate": TimedCommand(
        "calibrate --kernel=csp --dataset={i.data_set} --labels={i.labels} --output={out}",
        lambda i, out: synaptick.CSP().fit(*usual_tools.labelled_windows(i.data_set)),
        UsualTool("pyRiemann", usual_tools.fit_csp, "data_set", _strongest_filters),
    ),
    "apply": TimedCommand("apply --state={i.state} --input={i.data_set} --output={out}.float32"),
}


def commands(options: CommandsOptions) -> Iterator[Row]:
    """Time each command as a new process, and its function in this one, by the wall clock."""
    chosen = _chosen(options.only)
    notes.print(LEFT_OUT)
    sizes = sorted({*options.sizes}, key=SCALES.__getitem__)
    with scratch_folder() as scratch, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # They are about the made-up EEG.
        inputs = {size: CommandInputs(scratch / size, SCALES[size], options.seed) for size in sizes}
        for name, case in chosen.items():
            for size in sizes if case.has_size else sizes[:1]:
                for form, sides in _contenders(case, inputs[size]).items():
                    check = case.peer.values if case.peer and form == "function" else None
                    # The first call imports and compiles. Later sizes find that done.
                    ours_us, *peer_us = _time_in_turns(
                        name, sides, check, scratch / "out", options.seconds, size == sizes[0]
                    )
                    yield {
                        "command": name,
                        "size": size,
                        "form": form,
                        "ours_us": ours_us,
                        "baseline": case.peer.name if case.peer else "",
                        "baseline_us": peer_us[0] if peer_us else None,
                        "speedup": peer_us[0] / ours_us if peer_us else None,
                    }


def _chosen(names: list[str]) -> dict[str, TimedCommand]:
    """Pick cases by name. A command's own name stands for all its cases."""
    chosen: dict[str, TimedCommand] = {}
    for name in names:
        found = {key: c for key, c in COMMANDS.items() if name in ("all", key, key.split("_")[0])}
        if not found:
            raise InputError(f"No command '{name}' is timed. {suggest(name, COMMANDS)}")
        chosen |= found
    return chosen


def _contenders(case: TimedCommand, inputs: CommandInputs) -> dict[str, list[Work]]:
    """Return our side and the peer's, as programs and as functions. This makes their inputs."""

    def words(out: Path) -> list[object]:
        filled: list[object] = []
        for word in case.words.split():
            filled += inputs.study if word == "STUDY" else [word.format(i=inputs, out=out / "new")]
        return filled

    words(inputs.folder)
    forms: dict[str, list[Work]] = {"program": [lambda out: inputs.run(*words(out))]}
    if function := case.function:
        forms["function"] = [lambda out: function(inputs, out / "new")]
    if peer := case.peer:
        source = getattr(inputs, peer.source)
        script = [sys.executable, usual_tools.__file__, peer.job.__name__, source]
        forms["program"].append(lambda out: subprocess.run([*script, out], check=True))
        forms["function"].append(partial(peer.job, source))
    return dict(reversed(forms.items()))  # The functions' results are compared first.


def _time_in_turns(
    name: str,
    sides: list[Work],
    check: Callable[[Any], NDArray] | None,
    out: Path,
    seconds: float,
    warm_up: bool,
) -> list[float]:
    """Return each side's median microseconds over at least one turn, and about `seconds`."""
    turns: list[list[float]] = []
    while sum(map(sum, turns[warm_up:])) < seconds:
        times, values = [], []
        for side in sides:
            out.mkdir()
            start = perf_counter()
            result = side(out)
            times.append(perf_counter() - start)
            if check and not turns:
                values.append(check(result))
            shutil.rmtree(out)
        if values:
            require_same(name, values[0], values[1], _TOLERANCE)
        turns.append(times)
    return [1e6 * median(times) for times in zip(*turns[warm_up:], strict=True)]
