"""From a model to a checked graph: every shape, rate and channel name known, nothing started."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

from main.messages import MESSAGES
from main.module import Module, Observer, declared_params
from main.planning.model import Model
from main.planning.module_types import describe
from main.planning.node import Node, Role, find_types, make_nodes
from main.planning.schedule import order_nodes
from main.planning.wiring import Wiring
from main.ports import Port, StreamOut
from main.signals import Signal, Stage, StreamSpec, ValueSpec
from main.support.errors import ForeignFileError, MismatchError, SynaptickError
from main.support.yaml_file import locate
from main.timer import Timer

MAX_UNASKED_RECORD_BYTES = 4096
"""A larger value is recorded only if a source writes it or an observer lists it."""


@dataclass
class Graph:
    """Prepared modules in running order, and the signals between them. It serves one session."""

    model: Model
    nodes: list[Node]
    signals: dict[str, Signal]

    @property
    def timer(self) -> Timer:
        timer = self.nodes[0].module
        assert isinstance(timer, Timer)
        return timer

    def with_role(self, role: Role) -> list[Node]:
        return [node for node in self.nodes if node.role is role]

    @property
    def recorders(self) -> list[Node]:
        """The observers that write the session's files."""
        return [node for node in self.nodes if node.records_session]


def build_graph(model: Model, *, headless: bool = False, save: bool = True) -> Graph:
    """Check `model` and prepare its modules. Raises one `InputError` with every problem found."""
    return connect(model, make_nodes(model, find_types(model)), headless=headless, save=save)


def connect(
    model: Model,
    nodes: dict[str, Node],
    *,
    headless: bool = False,
    save: bool = True,
    fast: bool = False,
) -> Graph:
    """Wire, order and check nodes that the caller has already made."""
    for name, node in list(nodes.items()):
        module = node.module
        needs_screen = isinstance(module, Observer) and module.needs_screen
        unwanted = (headless and needs_screen) or (node.records_session and not save)
        if fast and node.acts:
            _refuse_if_needed(node, model)
            unwanted = True
        if unwanted or (node.valid and module.switched_off):
            model.disabled.add(name)
            del nodes[name], model.nodes[name]
    for entry in model.paths_to_copy:
        if not locate(entry):
            model.problems.add(entry.place, f"{entry.value} does not exist, so cannot be copied.")
    timers = [node for node in nodes.values() if node.role is Role.TIMER]
    if len(timers) != 1:
        if timers or not model.problems:
            place = timers[-1].config.place if timers else model.nodes["timer"].place
            model.problems.add(place, "a model has exactly one node of the type 'timer'.")
        model.problems.raise_if_any()
    wiring = Wiring(model, nodes)
    graph = Graph(model, order_nodes(model, nodes, wiring), {})
    _Preparation(graph, wiring).run()
    model.problems.raise_if_any()
    return graph


def _refuse_if_needed(node: Node, model: Model) -> None:
    """Refuse to leave out a node that acts if that could change the session's signals."""
    if node.config.outputs or not all(port.is_input for port in node.module.ports.values()):
        model.problems.add(
            node.config.place,
            f"{node.name} acts, which nothing may do under --fast, and it cannot be left out "
            "because it writes signals. Run the model without --fast.",
        )
        model.problems.raise_if_any()


class _Preparation:
    """Prepares nodes in running order, so that each output's description reaches its readers."""

    def __init__(self, graph: Graph, wiring: Wiring) -> None:
        self._graph = graph
        self._wiring = wiring
        self._signals = graph.signals
        self._problems = graph.model.problems

    def run(self) -> None:
        graph = self._graph
        for name, entry in graph.model.signals.items():
            self._wiring.check_signal(name, entry.value, entry.place)
            self._signals[name] = Signal(entry.value)
        schedule = tuple(node.name for node in graph.with_role(Role.IN_LOOP))
        dt = (graph.timer.dt or Timer().dt) / 1e6
        for node in graph.nodes:
            context = node.module.context
            context.dt, context.seed = dt * node.config.cycle, graph.model.seed
            context.signals, context.schedule = self._signals, schedule
            self._prepare(node)
        self._choose_recorded()
        sends_keys = any(node.module.sends_keys for node in graph.nodes)
        for node in graph.nodes:
            node.module.context.sends_keys = sends_keys
        fitting = [n for n in graph.nodes if self._describe(n, self._inputs(n)) and n.valid]
        # A module's own check may look at any signal, so it needs them all.
        if all(node.valid for node in graph.nodes) and len(graph.nodes) == len(graph.model.nodes):
            for node in fitting:
                self._call(node, node.module.check)
                self._call(node, partial(check_cycle, node, graph.nodes))
                self._call(node, partial(_check_hooks, node))

    def _prepare(self, node: Node) -> None:
        module = node.module
        forward = [port for port in self._inputs(node) if not port.feedback]
        if not node.type.is_script:
            node.valid = self._describe(node, forward) and node.valid
        outputs = [port for port in module.ports.values() if not port.is_input]
        for port in outputs:
            like = port.like if isinstance(port, StreamOut) else None
            if like and isinstance(getattr(module.ports[like.name], "spec", None), StreamSpec):
                port.spec = module.ports[like.name].spec
        node.valid = node.valid and self._call(node, module.prepare)
        # Outputs that no `prepare` can change are known anyway, so their readers are still checked.
        fixed = type(module).prepare is Module.prepare
        for port in outputs:
            if node.valid or (fixed and hasattr(port, "spec")):
                self._publish(node, port)

    def _publish(self, node: Node, port: Port) -> None:
        place = self._wiring.place_of(node, port)
        if not hasattr(port, "spec"):
            node.valid = False
            self._problems.add(
                place, f"{node.name}.{port.name} is not described: give it 'like=' or declare it."
            )
            return
        if isinstance(port, StreamOut) and not port.unchanged:
            port.spec = self._with_own_stage(node, port.spec)
        self._wiring.check_signal(port.signal, port.spec, place)
        explicit = self._graph.model.signals.get(port.signal)
        if explicit and not explicit.reported and str(explicit.value) != str(port.spec):
            self._problems.add(
                explicit.place,
                f"'{port.signal}' is {explicit.value} here, but {node.name} writes {port.spec}. "
                "Remove it from 'signals': the port describes it.",
            )
        writers = self._wiring.writers[port.signal]
        if any(writer is node for writer in writers):
            from_source = any(writer.is_source for writer in writers)
            self._signals[port.signal] = Signal(
                port.spec, tuple(writer.name for writer in writers), from_source
            )

    def _with_own_stage(self, node: Node, spec: StreamSpec) -> StreamSpec:
        """Add the node to a derived stream's history, so that it is not taken for its input."""
        read = [getattr(port, "spec", None) for port in self._inputs(node)]
        if not any(isinstance(r, StreamSpec) and r.history == spec.history for r in read):
            return spec
        own = Stage(f"the node {node.name}", Stage.UNDESCRIBED, {"node": node.name})
        return replace(spec, history=(*spec.history, own))

    def _choose_recorded(self) -> None:
        asked = set(self._wiring.watched) | {
            port.signal
            for node in self._graph.with_role(Role.OBSERVER)
            for port in node.module.ports.values()
        }
        for name, signal in self._signals.items():
            small = isinstance(signal.spec, ValueSpec) and (
                signal.spec.nbytes <= MAX_UNASKED_RECORD_BYTES
            )
            signal.recorded = (
                small or signal.from_source or name in asked or signal.spec == MESSAGES
            )
            if isinstance(signal.spec, StreamSpec) and not (
                signal.spec.channels and 0 < signal.spec.rate_hz < 1e8
            ):
                place = self._graph.model.nodes[signal.writers[0]].place
                self._problems.add(place, f"the stream '{name}' needs channels and a rate.")

    @staticmethod
    def _inputs(node: Node) -> list[Port]:
        return [port for port in node.module.ports.values() if port.is_input and port.connected]

    def _describe(self, node: Node, inputs: Sequence[Port]) -> bool:
        """Give inputs their `spec`. False if one does not fit, or its writer has a problem."""
        fits = True
        for port in inputs:
            explicit = self._graph.model.signals.get(port.signal)
            if port.signal in self._signals and not (explicit and explicit.reported):
                port.spec = self._signals[port.signal].spec
                fits &= self._wiring.check_fit(node, port, port.spec)
            else:
                fits = False
        return fits

    def _call(self, node: Node, hook: Callable[[], None]) -> bool:
        try:
            hook()
        except ForeignFileError as error:
            self._problems.add(None, str(error))
            return False
        except SynaptickError as error:
            if isinstance(error, MismatchError):
                node.mismatch = str(error)
            self._problems.add(node.config.place, f"{node.name}: {error}")
            return False
        except Exception as error:
            message = f"{node.name} failed in {hook.__name__}: {describe(error)}"
            self._problems.add(node.config.place, message)
            return False
        return True


def _check_hooks(node: Node) -> None:
    """Refuse a port or parameter that hides a hook, which would fail at the operator's command."""
    module_class = type(node.module)
    has_live = any(declared.live for declared in declared_params(module_class).values())
    for hook in ("marked", "changed") if has_live else ("marked",):
        if not callable(getattr(module_class, hook)):
            raise MismatchError(
                f"'{hook}' is the name of a hook, so no port or parameter can have it. Rename it."
            )


def check_cycle(node: Node, nodes: Iterable[Node]) -> None:
    """Refuse a node that skips ticks if it reads or writes a signal that is `per_tick`."""
    if node.config.cycle == 1 or node.role is not Role.IN_LOOP:
        return
    per_tick = {p.signal for other in nodes for p in other.module.ports.values() if p.per_tick}
    # Outputs first: a value that is repeated does more harm than one that is missed.
    for port in sorted(node.module.ports.values(), key=lambda port: port.is_input):
        if port.connected and (port.per_tick if port.is_input else port.signal in per_tick):
            harm = "be lost" if port.is_input else "count again"
            raise MismatchError(
                f"it cannot have 'cycle: {node.config.cycle}'. '{port.signal}' is a step or an "
                f"event of one tick, and would {harm} in each tick that this node skips. Remove "
                "'cycle'; to slow the whole loop, lengthen the timer's dt."
            )
