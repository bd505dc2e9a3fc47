"""The step `check`: the signal of the source that the sessions are about to use."""

from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from rich.live import Live

from main.planning.node import Node, find_types, make_nodes
from main.support.atomic import replacing
from main.support.errors import InputError, Problems
from main.support.schema import YamlSection
from main.support.stop_signals import stop_request
from main.support.stored_json import DamagedError, JsonFormat
from main.support.yaml_file import Entry
from modules.acquisition.openbci.board import BoardConnection, BoardSettings
from modules.acquisition.openbci.cap_check import (
    JUDGING_S,
    calibration_for,
    check_cap,
    with_likeness,
)
from modules.acquisition.openbci.electrode_report import Report, measure_electrodes
from modules.acquisition.stand_in.simulator import Simulator
from modules.decoding.bundle import DecoderBundle
from modules.flicker import require_back_channels
from modules.labels import Cue
from scripts.protocol.desk import StepStopped
from scripts.protocol.step_model import (
    BOARD,
    SIMULATED,
    StepJob,
    model_with_any_decoder,
    source_of,
    uses_flicker,
)
from scripts.report.cap_check import as_dict, render
from scripts.report.printing import note, notes, results

DEFAULT_SECONDS, MAX_SECONDS = 5.0, 600.0
RESULT_FILE = "check.json"
FORMAT = JsonFormat("check", "It will be done again.", "synaptick-check", version=1)


def rehearse(job: StepJob) -> Node:
    """Check the step's settings, and return the source, prepared but not started."""
    _wants_impedance(job)
    if (job.step.seconds or 0) > MAX_SECONDS:
        raise InputError(f"A check can take at most {MAX_SECONDS:g} seconds.")
    return prepared_source(_session_of(job))


def prepared_source(job: StepJob) -> Node:
    """Check every node's parameters, and return the session's board or simulated subject."""
    model = model_with_any_decoder(job)
    nodes = make_nodes(model, find_types(model))
    model.problems.raise_if_any()
    if not (source := source_of(model, BOARD, SIMULATED)):
        raise InputError(f"{model.path} has no '{BOARD}' node, so there is no cap to check.")
    nodes[source.name].module.prepare()
    return nodes[source.name]


def perform(job: StepJob, folder: Path) -> None:
    source, seconds = rehearse(job), max(job.step.seconds or DEFAULT_SECONDS, JUDGING_S)
    if source.type.name == SIMULATED:
        report = _check_simulated(source.params, seconds, job)
        note("This is the simulated subject's signal. It has no impedance and no radio link.")
    else:
        report = _check_board(source.params, seconds, job)
    folder.mkdir()
    result = as_dict(report)
    with replacing(folder / RESULT_FILE) as file:
        file.write(FORMAT.encode(result))
    results.print(render(report), soft_wrap=False)
    job.desk.show_check(report, "Finished", finished=True)


def read_result(folder: Path) -> dict[str, Any] | None:
    """The keys of `check --json`, if the check in `folder` was finished."""
    try:
        stored = FORMAT.read(folder / RESULT_FILE)
    except DamagedError:
        return None
    return {key: value for key, value in stored.items() if key not in FORMAT.header()}


def _session_of(job: StepJob) -> StepJob:
    """Choose the model to check: the step's own, or the next session's, or else the last one's."""
    if job.step.uses:
        return replace(job, step=replace(job.step, settings={}))
    steps = job.protocol.steps
    position = steps.index(job.step)
    sessions = [step for step in (*steps[position:], *steps[::-1]) if step.kind == "run"]
    if not sessions:
        raise InputError("No session says which board to check. Write 'check: MODEL'.")
    return replace(job, step=sessions[0])


def _wants_impedance(job: StepJob) -> bool:
    problems = Problems()
    options = YamlSection(
        Entry(job.step.settings, job.step.place), "a check", problems, ["impedance"]
    )
    wanted = options.flag("impedance", True)
    problems.raise_if_any()
    return wanted


def _flicker_channels(job: StepJob, channels: Sequence[str]) -> list[str]:
    """Name the channels that flicker will be read from. There are none in a visit of imagery."""
    return require_back_channels(channels, "The board") if uses_flicker(_session_of(job)) else []


def _calibration(job: StepJob, channels: Sequence[str]) -> DecoderBundle | None:
    """Load the subject's decoder of imagery, if they have one that this visit can use."""
    if uses_flicker(_session_of(job)):
        return None
    if job.carried.decoder and "decoder" not in job.protocol.session_settings:
        with suppress(InputError):  # A session that needs the decoder says what is wrong with it.
            return calibration_for(job.carried.decoder, channels)
    return None


def _check_board(params: dict[str, Any], seconds: float, job: StepJob) -> Report:
    names = BoardSettings.__dataclass_fields__
    connection = BoardConnection(BoardSettings(**{name: params[name] for name in names}))
    note("Connecting to the board. Ctrl-C stops.")
    with stop_request() as stop, closing(connection), Live(console=notes, transient=True) as live:

        def show(interim: Report, activity: str) -> None:
            live.update(render(interim, activity))
            job.desk.show_check(interim, activity)

        connection.open()
        used = _flicker_channels(job, connection.channels)
        has_impedance = _wants_impedance(job) and connection.is_cyton
        report = check_cap(
            connection,
            seconds,
            impedance_of=(used or None) if has_impedance else [],
            flicker_channels=used,
            mains_hz=float(job.protocol.mains_hz.value or 0) or None,
            calibration=_calibration(job, connection.channels),
            show=show,
            should_stop=lambda: stop.is_set() or job.desk.wants_stop(),
        )
    if stop.is_set():
        raise KeyboardInterrupt
    if report is None or job.desk.wants_stop():
        raise StepStopped
    return report


def _check_simulated(params: dict[str, Any], seconds: float, job: StepJob) -> Report:
    channels, rate_hz, mains_hz = params["channels"], params["rate_hz"], params["mains_hz"]
    simulator = Simulator(channels, rate_hz, np.random.default_rng(job.seed), mains_hz=mains_hz)
    eeg_uv = simulator.generate(round(seconds * rate_hz), Cue.STILL)
    electrodes = measure_electrodes(eeg_uv, channels, rate_hz, mains_hz, None)
    report = Report(
        electrodes, mains_hz, len(eeg_uv), samples_lost=0, burst_ms=0.0, stand_in="simulated"
    )
    if used := _flicker_channels(job, channels):
        report = report.judged_for_flicker(used)
    return with_likeness(report, eeg_uv, rate_hz, _calibration(job, channels))
