"""Running one session, from a model's name to a folder on disk."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from main.control import Control
from main.live.remote import listening
from main.live.session import LiveSession
from main.loop.clock import UNSEEN_KEY, Pace
from main.loop.inline import InlineExecutor
from main.loop.memory import Memory, MemoryLayout
from main.loop.running import DISK_FULL, log, task_windows
from main.planning.graph import Graph, connect
from main.planning.model import Model, load_model
from main.planning.node import find_types, make_nodes
from main.planning.session_code import refuse_stored_acting
from main.processes import launch
from main.processes.supervisor import ProcessExecutor
from main.storage.recorder import Recorder
from main.storage.session_folder import SessionFolder
from main.storage.session_log import SessionLog, parent_output
from main.support.errors import InputError, SynaptickError
from main.support.locations import require_unused
from main.support.settings import Setting
from main.support.stop_signals import on_stop_signals
from main.support.system import sharpen_waits
from main.support.yaml_file import Entry


@dataclass(frozen=True)
class Progress:
    """A running session, as a status line would show it."""

    folder: Path | None
    ticks: int
    seconds: float
    overruns: int
    tick_us: float
    """The newest tick's length, from the timer's release to the last in-loop module."""
    paused: bool
    facts: dict[str, Any]
    """What the nodes said of themselves when they were prepared."""


@dataclass(frozen=True)
class RunOptions:
    """How to run a model."""

    seconds: float | None = None
    """Session time, without pauses, after which to end; by default a module or the user ends it."""
    fast: bool = False
    inline: bool = False
    headless: bool = False
    out: Path | None = None
    """The folder to create; it may hold {date} and {counter}."""
    save: bool = True
    logfile: bool = True
    """If false, what modules print goes to standard error and not to logfile.log."""
    on_progress: Callable[[Progress], None] = lambda progress: None
    on_warning: Callable[[str], None] = lambda warning: None
    on_start: Callable[[LiveSession], AbstractContextManager[Any]] | None = None
    """Gives a context that is entered before the nodes start, and left once they have ended."""
    wait_for_start: bool = False
    """Begin paused, until `LiveSession.pause(False)`."""
    locked: frozenset[str] = frozenset()
    """Live parameters, as NODE.PARAM, that the operator may neither see nor change."""
    blinded: bool = False
    """Keep the scores, the copilot and the decoder's name off the terminal and the console."""


@dataclass(frozen=True)
class RunResult:
    """How a session ended."""

    folder: Path | None
    status: str
    """completed, stopped or failed."""
    ticks: int
    overruns: int
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def run_session(
    model: str | Path | Entry | Model,
    settings: Iterable[str | Setting] = (),
    options: RunOptions | None = None,
) -> RunResult:
    """Run a model to its end. `settings` are as for `--set`.

    Bad input raises `InputError` before the first tick and leaves no folder. A failure while
    running is in the result, and what was recorded until then is kept. Ctrl-C that comes
    before any module is set up raises `KeyboardInterrupt`, and leaves no folder either.
    """
    options = options or RunOptions()
    if options.seconds is not None and not 0 < options.seconds < math.inf:
        raise InputError(f"--seconds must be more than 0, not {options.seconds:g}.")
    if options.out and options.save:
        require_unused(options.out)
    return run_loaded(model if isinstance(model, Model) else load_model(model, settings), options)


def run_loaded(loaded: Model, options: RunOptions) -> RunResult:
    """Run a model that is already read, for a caller that has changed it."""
    types = find_types(loaded)
    if not options.inline:
        # The server imports the modules while we do the same and prepare them.
        launch.start_fork_server(found.import_path for found in types.values() if found.import_path)
    nodes = make_nodes(loaded, types)
    if not options.fast:  # A lab's own code has been checked by `find_types`.
        acting = [name for name, node in nodes.items() if node.acts and node.type.is_installed]
        refuse_stored_acting(loaded, acting)
    graph = connect(loaded, nodes, headless=options.headless, save=options.save, fast=options.fast)
    if options.save and not graph.recorders:
        options.on_warning(
            "The model has no 'logger' node, so the session folder will hold no signals."
        )
    return run_graph(graph, Pace(options.seconds, options.fast), options)


def run_graph(graph: Graph, pace: Pace, options: RunOptions) -> RunResult:
    """Run a graph that is already built."""
    sharpen_waits()
    layout, stopper = MemoryLayout.of(graph), Stopper(options.inline)
    with on_stop_signals(stopper.request), ExitStack() as stack:
        folder = SessionFolder(options.out) if options.save else None
        logfile = folder.logfile if folder and options.logfile else None
        with _discarded_on_failure(folder), ExitStack() as starting:
            session_log = starting.enter_context(closing(SessionLog(logfile)))
            for node in graph.nodes:
                context = node.module.context
                context.folder = folder.path if folder else None
                context.fast, context.inline = pace.fast, options.inline
            executor = (
                InlineExecutor(graph, layout, pace)
                if options.inline
                else ProcessExecutor(graph, layout, pace, session_log.route())
            )
            if folder:
                how = {"fast": pace.fast, "inline": options.inline}
                stack.enter_context(closing(folder)).begin(graph, how, executor.outcome.warn)
            stopper.attach(executor.memory.control)
            open_log = starting.pop_all()
        live = LiveSession(graph, executor.memory, options.locked)

        def report_progress() -> None:
            live.follow_trials()
            _report_progress(executor, graph, folder, session_log, options)

        with (
            open_log,
            parent_output(session_log, copy_prints=options.inline and bool(logfile)),
            _steerable(live, executor.memory.control, pace, options),
        ):
            _execute(executor, folder, report_progress)
        report_progress()
        _note_unseen_end(executor, graph)
        result = _conclude(executor, graph, folder)
        if folder and result.error and not options.inline:
            _rescue(executor.memory, graph, folder, options)
        return result


@contextmanager
def _steerable(
    live: LiveSession, control: Control, pace: Pace, options: RunOptions
) -> Iterator[None]:
    """Let the operator steer, unless this is a replay, which repeats the recorded commands."""
    with ExitStack() as stack:
        if pace.recorded is None:
            if options.wait_for_start:
                control.wait_for_start()
            try:
                stack.enter_context(listening(live.handle))
            except OSError as error:
                log.warning("`synaptick set` cannot reach this session: %s.", error.strerror)
            if options.on_start:
                stack.enter_context(options.on_start(live))
            stack.callback(live.close)
        yield


@contextmanager
def _discarded_on_failure(folder: SessionFolder | None) -> Iterator[None]:
    """A session that does not get as far as starting leaves no folder."""
    try:
        yield
    except BaseException as error:
        if folder:
            folder.discard()
        if isinstance(error, OSError) and error.errno in DISK_FULL:
            raise SynaptickError(
                f"The session cannot start: the disk is full ({error.strerror}). "
                "Free some space, or record elsewhere with --out."
            ) from error
        if isinstance(error, OSError):
            raise InputError(f"The session cannot start: {error}.") from error
        raise


def _execute(
    executor: InlineExecutor | ProcessExecutor,
    folder: SessionFolder | None,
    report_progress: Callable[[], None],
) -> None:
    try:
        executor.run(report_progress, folder.before_teardown if folder else lambda: None)
    except SynaptickError as error:
        executor.outcome.note_failure(error, essential=True, started=True)
    except KeyboardInterrupt:
        log.info("stopped in the middle of a tick")


def _report_progress(
    executor: InlineExecutor | ProcessExecutor,
    graph: Graph,
    folder: SessionFolder | None,
    session_log: SessionLog,
    options: RunOptions,
) -> None:
    # If the terminal is gone, the session goes on. rich exits when its pipe is closed.
    with suppress(OSError, SystemExit):
        for warning in session_log.new_warnings():
            options.on_warning(warning)
        if executor.memory.journal.count:
            options.on_progress(_progress(executor.memory, graph, folder))


def _note_unseen_end(executor: InlineExecutor | ProcessExecutor, graph: Graph) -> None:
    """Add the ticks after the window's last frame to those that the clock found unseen."""
    memory = executor.memory
    ticks = memory.journal.count
    shown = min(map(memory.control.ticks_observed, task_windows(graph)), default=ticks)
    if shown < ticks:
        facts = executor.outcome.facts.setdefault(graph.nodes[0].name, {})
        facts.setdefault(UNSEEN_KEY, []).append([shown, ticks])


def _conclude(
    executor: InlineExecutor | ProcessExecutor, graph: Graph, folder: SessionFolder | None
) -> RunResult:
    outcome, memory = executor.outcome, executor.memory
    if isinstance(outcome.failure, InputError) and not memory.journal.count:
        if folder:
            folder.discard()
        raise outcome.failure
    if folder:
        try:
            folder.settle()
        except OSError as error:
            lost = SynaptickError(f"{folder.path} could not be put back whole: {error.strerror}.")
            outcome.failure = outcome.failure or lost
    result = RunResult(
        folder=folder.path if folder else None,
        status="failed" if outcome.failure else Control.STATUS_NAMES[memory.control.end],
        ticks=memory.journal.count,
        overruns=memory.control.overruns,
        error=str(outcome.failure) if outcome.failure else None,
        warnings=outcome.warnings,
    )
    if folder:
        ending = {key: value for key, value in vars(result).items() if key != "folder"}
        try:
            folder.end(graph, outcome.facts, ending)
        except OSError as error:
            cause = f"{result.error} " if result.error else ""
            message = f"{cause}{folder.path} could not be completed: {error.strerror}."
            return replace(result, status="failed", error=message)
    return result


def _rescue(memory: Memory, graph: Graph, folder: SessionFolder, options: RunOptions) -> None:
    """Write what a failed recorder left in the journal.

    This comes after session.json, which must get the last free space on a full disk.
    """
    for node in graph.recorders:
        if not (memory.journal.count and isinstance(node.module, Recorder)):
            continue
        try:
            node.module.rescue(memory)
            folder.end(graph, {node.name: node.module.facts}, {})
        except (OSError, SynaptickError) as error:
            with suppress(OSError):
                options.on_warning(f"The last ticks could not be saved: {error}")


def _progress(memory: Memory, graph: Graph, folder: SessionFolder | None) -> Progress:
    ticks = memory.journal.count
    record = memory.journal.newest().view(memory.layout.record)[0]
    return Progress(
        folder=folder.path if folder else None,
        ticks=ticks,
        seconds=(int(record["slot"]) + 1) * graph.timer.dt / 1e6,
        overruns=memory.control.overruns,
        tick_us=int(record["end_ns"] - record["release_ns"]) / 1e3,
        paused=bool(record["paused"]),
        facts={key: fact for node in graph.nodes for key, fact in node.module.facts.items()},
    )


class Stopper:
    """The first request ends the session after its current tick, and interrupts nothing.

    A second one raises `KeyboardInterrupt` where nothing else could end a hang: while the folder
    is being filled, and throughout an `inline` session.
    """

    def __init__(self, inline: bool) -> None:
        self._inline = inline
        self._requested = False
        self._control: Control | None = None

    def request(self) -> None:
        if self._requested and (self._inline or not self._control):
            raise KeyboardInterrupt
        self._requested = True
        if self._control:
            self._control.request_end(Control.STOPPED)

    def attach(self, control: Control) -> None:
        """Pass requests on from now. Raises `KeyboardInterrupt` if one has come already."""
        self._control = control
        if self._requested:
            raise KeyboardInterrupt
