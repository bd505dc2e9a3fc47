"""Checking every step that is still to come, before the participant does the first."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

from main.planning.graph import Graph, build_graph
from main.planning.model import Model
from main.planning.node import Node, find_types, make_nodes
from main.support.errors import InputError, Place, Problems, suggest
from modules.decoding.locate import bundled_decoder
from scripts.protocol import check_step, retrain_step, session_step, train_step
from scripts.protocol.progress import Carried, may_hand_on
from scripts.protocol.step_model import (
    BOARD,
    SIMULATED,
    StepJob,
    StepModel,
    simulate,
    source_of,
    uses_flicker,
)
from scripts.protocol.variation import require_distinct


def preflight(jobs: list[StepJob], pending: Collection[str]) -> bool | None:
    """Raise one `InputError` for all that is wrong with the steps named in `pending`.

    Returns whether their EEG is a stand-in's, or None if they take no EEG.
    """
    problems, rehearsal, said = Problems(), _Rehearsal(), set()
    for job in jobs:
        try:
            if job.step.name in pending:
                rehearsal.add(job)
        except InputError as error:
            # One wrong setting can spoil every step, and is worth saying once.
            if (message := str(error).replace(f"{Place()}: ", "")) not in said:
                said.add(message)
                problems.add(job.step.place, f"step '{job.step.name}': {message}")
    if not problems:
        _check_session_settings(jobs, problems)
    if len(rehearsal.stand_ins) > 1:
        problems.add(Place(jobs[0].protocol.path), "steps mix a stand-in's EEG with a person's.")
    problems.raise_if_any()
    return next(iter(rehearsal.stand_ins), None)


class _Rehearsal:
    """A dry run of the steps, which tracks the decoder and the trials that each will provide."""

    def __init__(self) -> None:
        self.stand_ins: set[bool] = set()
        self._decoder_to_come = False
        self._decoder: Path | None = None
        self._blocks: dict[str, int | None] = {}

    def add(self, job: StepJob) -> None:
        if job.step.kind == "check":
            self._note_sources(job, [check_step.rehearse(job)])
        elif job.step.trains:
            # Retraining may keep the old decoder, and a new one would take the same channels.
            self._decoder_to_come |= job.step.kind == "train" and not train_step.is_control(job)
            counts = [self._blocks.get(name) for name in job.step.uses]
            code = train_step if job.step.kind == "train" else retrain_step
            code.rehearse(job, sum(filter(None, counts)) if all(counts) else None)
        else:
            self._add_session(job)

    def _add_session(self, job: StepJob) -> None:
        if self._decoder_to_come:
            job = replace(job, carried=Carried(None if uses_flicker(job) else bundled_decoder()))
        elif self._decoder:
            # An earlier step will hand on this decoder, with a state that does not exist yet.
            job = replace(job, carried=Carried(self._decoder))
        step_model = StepModel(job)
        decoder = step_model.start().decoder if step_model.decodes else None
        if decoder and job.step.turn is None and may_hand_on(decoder, job.subject):
            self._decoder = decoder
        model = step_model.load()
        if step_model.decodes and self._decoder_to_come and not uses_flicker(job):
            graph = self._with_placeholder(job, model)
        else:
            graph = build_graph(model, headless=job.options.headless)
            self._note_sources(job, graph.nodes)
        require_distinct(job)
        if graph:
            session_step.require_fit_for_protocol(graph, job, step_model.decodes)
            blocks = [node.params["blocks"] for node in graph.nodes if node.type.name == "prompts"]
            self._blocks[job.step.name] = blocks[0] if blocks else None

    def _with_placeholder(self, job: StepJob, model: Model) -> Graph | None:
        """Build the graph with the bundled decoder in place of one that is yet to be trained."""
        if not (source := source_of(model, BOARD, SIMULATED)):
            make_nodes(model, find_types(model))
            model.problems.raise_if_any()
            return None
        self._note_sources(job, [check_step.prepared_source(job)])
        simulate(model, replace(source, params={}))
        for group in model.groups:
            if group.nodes is None or any(node.value == source.name for node in group.nodes):
                group.params = {}
        # The notch will be the new decoder's, so it need not match the bundled one's.
        for node in model.nodes.values():
            node.params = {key: entry for key, entry in node.params.items() if key != "mains_hz"}
        return build_graph(model, headless=job.options.headless)

    def _note_sources(self, job: StepJob, nodes: list[Node]) -> None:
        self.stand_ins.add(any(node.module.facts.get("stand_in") for node in nodes))
        if job.options.fast and any(node.type.name == BOARD for node in nodes):
            raise InputError(
                "--fast cannot hurry a real board. Leave it out, or add --simulated to rehearse "
                "with the simulated subject."
            )


def _check_session_settings(jobs: list[StepJob], problems: Problems) -> None:
    """Refuse a setting that no session takes."""
    protocol = jobs[0].protocol
    models = [StepModel(job) for job in jobs if job.step.uses and not job.step.trains]
    names = {*protocol.variables, *(job.step.name for job in jobs)}
    names = names.union(*(model.names for model in models)) - {"*"}
    for key in protocol.session_settings:
        if key.endswith("initial_state"):
            problems.add(Place(), f"each step hands on its state. Write --set STEP.{key}=FILE.")
        elif not any(model.takes(key) for model in models):
            hint = suggest(key.partition(".")[0], names - {key})
            problems.add(Place(), f"nothing in the protocol takes the setting '{key}'. {hint}")
