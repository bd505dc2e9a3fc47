"""Running a recorded session's inputs through its model again, and comparing the outputs."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby, pairwise
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from main.loop.clock import UNSEEN_KEY, Pace
from main.messages import encode
from main.module import Context
from main.planning.graph import Graph, connect
from main.planning.migration import migrate_command
from main.planning.model import MODEL_FILE, Model, NodeConfig, load_model
from main.planning.module_types import ModuleType
from main.planning.node import Node, Role, find_types, make_nodes
from main.planning.session_code import remember_code, stored_code
from main.run import RunOptions, RunResult, run_graph
from main.session import Session, open_session
from main.signals import spec_from_json
from main.storage.comparison import Difference, compare_records, compare_saved_arrays, find_damage
from main.storage.recorded_source import RecordedSource
from main.storage.session_folder import release_of, this_release
from main.support.errors import InputError
from main.support.session_format import STREAMS, TASK, TICK_PAUSED, TICK_SLOT, step_field
from main.support.settings import Setting, read_settings
from main.support.yaml_file import Entry
from main.timer import COMMANDS, TICK_TIME


@dataclass(frozen=True)
class ReplayResult:
    """The replay's own session, and how it differs from the original."""

    run: RunResult
    original_ticks: int
    """The original's ticks that could be replayed: those whose inputs reached the disk."""
    differences: list[Difference]
    damage: list[str]
    """A sentence for each of the original's files that is not as it was recorded."""
    not_compared: list[str]
    """What the original holds that the replay could not check."""
    shared_signals: list[str]
    """Signals that both a source and another script write, which may not repeat."""
    other_release: str | None = None
    """The release that recorded the original, unless it is this one. Only that release is sure to
    replay it bit for bit."""
    refused: dict[str, str] = field(default_factory=dict)
    """The nodes of another release's session that this one refuses to run, each with the reason.
    Their recorded outputs took their place."""

    @property
    def identical(self) -> bool:
        whole = self.run.status != "failed" and self.run.ticks == self.original_ticks
        return whole and not (self.differences or self.damage or self.refused)


def replay_session(
    folder: str | Path,
    settings: Sequence[str | Setting] = (),
    options: RunOptions | None = None,
    *,
    trust: bool = False,
) -> ReplayResult:
    """Replay as fast as possible into a new session, `options.out`. The original is only read.

    Sources are replaced by what they wrote, and ticks get their recorded slots, so late ticks
    and pauses repeat too.

    Parameters
    ----------
    folder : str or Path
        The recorded session.
    settings : sequence of str
        Changes to its model, as for `--set`.
    options : RunOptions, optional
    trust : bool
        Run the code that the session names, even if your own runs have not recorded it.

    Returns
    -------
    ReplayResult
    """
    original = open_session(folder)
    options = replace(options or RunOptions(), save=True)
    if options.out and options.out.resolve().is_relative_to(original.folder.resolve()):
        raise InputError(f"{options.out} is inside the session. Record the replay elsewhere.")
    try:
        damage = find_damage(original)
        ticks = _recorded_ticks(original)
        graph, refused = _plan(original, settings, trust)
        commands = _recorded_commands(original, graph)
    except InputError:
        raise
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"{original.folder} cannot be replayed: its files are damaged ({error!r})."
        ) from error
    for spans in original.facts(UNSEEN_KEY):
        graph.timer.facts[UNSEEN_KEY] = spans
    run = run_graph(graph, Pace(fast=True, recorded=ticks, commands=commands), options)
    assert run.folder is not None
    if not trust:
        _remember(graph, run.folder)
    # What a module saved at the end may reflect a tick that never reached the disk.
    whole = original.status in ("completed", "stopped")
    whole = whole and run.ticks == original.manifest.get("ticks")
    differences = compare_records(original, open_session(run.folder), whole)
    if whole:
        differences += compare_saved_arrays(original.folder, run.folder)
    not_compared = [
        path.name
        for path in sorted(original.folder.glob("[!.]*.npz"))
        if not (whole and (run.folder / path.name).is_file())
    ]
    if (beyond := len(original[TASK]) - len(ticks)) > 0:
        not_compared.append(f"the ticks after the first {len(ticks):,} ({beyond:,} more)")
    sources = {node.name for node in graph.nodes if node.is_source}
    shared = [n for n, s in graph.signals.items() if s.from_source and set(s.writers) - sources]
    return ReplayResult(
        run=run,
        original_ticks=len(ticks),
        differences=differences,
        damage=damage,
        not_compared=not_compared,
        shared_signals=shared,
        other_release=_other_release(original),
        refused=refused,
    )


def _remember(graph: Graph, replay: Path) -> None:
    """Keep the user's own code known: in the replay, and where importing it has left bytecode."""
    types = {node.name: node.type for node in graph.nodes if not node.is_source}
    for original, names in stored_code(graph.model, types).items():
        remember_code(original, names)
        remember_code(replay, names)


def _other_release(session: Session) -> str | None:
    release = release_of(session)
    return None if release == this_release() else release


def _recorded_ticks(session: Session) -> NDArray[np.int64]:
    """Read the slot, pause flag and time of each tick whose inputs are on disk: (ticks, 3)."""
    if not (session.manifest and (session.folder / MODEL_FILE).is_file()):
        raise InputError(
            f"{session.folder} cannot be replayed: it has no session.json or no {MODEL_FILE}. "
            "To decode its EEG again, play it back with: synaptick demo --input FOLDER"
        )
    usable = len(session[TASK])
    for place in session.manifest[STREAMS].values():
        newest_rows = session.column(TASK, step_field(place["file"]))
        usable = min(usable, int(newest_rows.searchsorted(len(session[place["file"]]))))
    if not usable:
        raise InputError(f"{session.folder} has no finished tick to replay.")
    fields = (TICK_SLOT, TICK_PAUSED, TICK_TIME)
    ticks = session.column(TASK, lambda task: np.column_stack([task[name] for name in fields]))
    return ticks[:usable].astype(np.int64, copy=False)


def _recorded_commands(session: Session, graph: Graph) -> dict[int, NDArray]:
    classes = {node.name: type(node.module) for node in graph.nodes}
    return {
        tick: np.concatenate([encode(migrate_command(command, classes)) for _, command in commands])
        for tick, commands in groupby(session.messages(COMMANDS), key=lambda found: found[0])
    }


def _plan(
    session: Session, settings: Sequence[str | Setting], trust: bool
) -> tuple[Graph, dict[str, str]]:
    """Build the replay's graph. Also return `ReplayResult.refused`.

    Another release may have run a node that this one knows to give a wrong result. It is not run
    here either: like a source, it is replaced by what it recorded.
    """
    refused: dict[str, str] = {}
    while True:
        model, nodes = _make_nodes(session, settings, refused, trust)
        try:
            return _connect(session, model, nodes), refused
        except InputError:
            mismatches = {name: node.mismatch for name, node in nodes.items() if node.mismatch}
            if settings or not mismatches or not _other_release(session):
                raise
            refused |= mismatches


def _make_nodes(
    session: Session, settings: Sequence[str | Setting], refused: Collection[str], trust: bool
) -> tuple[Model, dict[str, Node]]:
    model = load_model(session.folder / MODEL_FILE, settings)
    described = session.manifest["nodes"]
    sources = {
        name: node
        for name, node in model.nodes.items()
        if described[name]["source"] or name in refused
    }
    left_out = [
        name
        for name in model.nodes
        if described[name]["role"] == Role.OBSERVER.value and not described[name]["records"]
    ]
    for name in (*sources, *left_out):
        model.disabled.add(name)
        del model.nodes[name]
    _refuse_settings_without_effect(model, settings)
    nodes = make_nodes(model, find_types(model, trust))
    _refuse_outside_effects(session, nodes)
    for name, config in sources.items():
        nodes[name] = _stand_in(session, model, config)
        model.nodes[name] = nodes[name].config
    # The original order, exactly: without their inputs, the sources no longer imply all of it.
    schedule = session.manifest["schedule"]
    order = [name for name in sources if name not in schedule] + schedule
    for name in order:
        model.nodes[name].trigger, model.nodes[name].sync = False, []
    for earlier, later in pairwise(order):
        model.nodes[later].sync = [Entry(earlier, model.nodes[later].place)]
    return model, nodes


def _refuse_outside_effects(session: Session, nodes: dict[str, Node]) -> None:
    """Refuse a node that would reach a device or the network, whatever session.json calls it."""
    for name, node in nodes.items():
        if node.is_source or node.acts or (node.role is Role.OBSERVER and not node.records_session):
            raise InputError(
                f"{session.folder} cannot be replayed: '{name}' is a source or an observer, which "
                "a replay never runs, but its session.json says otherwise."
            )


def _connect(session: Session, model: Model, nodes: dict[str, Node]) -> Graph:
    graph = connect(model, nodes)
    if graph.timer.dt != session.manifest["dt_us"]:
        raise InputError("A replay keeps the recorded ticks, so dt cannot be changed.")
    _record_the_same_signals(graph, session)
    return graph


def _recorded_signals(session: Session) -> set[str]:
    return {*(session[TASK].dtype.names or ()), *session.manifest[STREAMS]}


def _record_the_same_signals(graph: Graph, session: Session) -> None:
    """Record what the original did, including signals that only a left-out observer asked for."""
    for name in _recorded_signals(session) & graph.signals.keys():
        graph.signals[name].recorded = True
    for node in graph.recorders:
        node.module.check()


def _refuse_settings_without_effect(model: Model, settings: Sequence[str | Setting]) -> None:
    used = {entry.variable for node in model.nodes.values() for entry in node.params.values()}
    for setting in read_settings(settings, model.problems):
        first, dot, _ = setting.name.partition(".")
        unused = first in model.disabled if dot else first not in (*used, "seed")
        if unused and not model.problems:
            raise InputError(
                f"'--set {setting}' would change nothing: in a replay, sources repeat what "
                "they recorded, and displays and network streams do not run."
            )


def _stand_in(session: Session, model: Model, config: NodeConfig) -> Node:
    outputs = {
        signal: spec_from_json(described)
        for signal, described in session.manifest["signals"].items()
        if config.name in described["writers"] and signal in _recorded_signals(session)
    }
    facts = session.manifest["nodes"][config.name].get("facts", {})
    module = RecordedSource(Context(config.name), session, outputs, facts)
    # Scripts may share the signals that they write, so a script's stand-in counts as one.
    like_script = bool(outputs) and outputs.keys() <= model.signals.keys()
    found = ModuleType(config.type.value, RecordedSource.__module__, is_script=like_script)
    listed = [Entry(signal, config.place) for signal in outputs]
    plain = NodeConfig(config.name, config.place, config.type, outputs=listed, source=True)
    return Node(plain, found, module)
