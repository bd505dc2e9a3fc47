"""Connecting ports to signals, and checking that each signal has one writer and one shape."""

from collections import defaultdict
from contextlib import suppress

from main.module import declared_ports
from main.planning.model import Connections, Model, NodeConfig
from main.planning.module_types import find_type, registered_types
from main.planning.node import Node, Role
from main.planning.script_module import ScriptInput, ScriptModule
from main.ports import Port, StreamIn, StreamOut, ValueIn, ValueOut
from main.signals import Spec, StreamSpec, ValueSpec
from main.support.errors import InputError, Place, Problems, suggest
from main.support.schema import meant
from main.support.yaml_file import Entry

MAX_SIGNAL_BYTES = 256 << 20


class Wiring:
    """Gives every port its `signal`, and knows who writes what."""

    def __init__(self, model: Model, nodes: dict[str, Node]) -> None:
        self._model = model
        self._problems: Problems = model.problems
        self._places: dict[tuple[str, str], Place] = {}
        self.writers: dict[str, list[Node]] = defaultdict(list)
        self.watched: dict[str, Place] = {}
        """Signals that an observer lists under `in` without having a port for them."""
        scripts = [node for node in nodes.values() if node.type.is_script]
        for node in nodes.values():
            if not node.type.is_script:
                self._connect_class(node)
        for node in scripts:
            self._connect_script(node)
        self._missing = [_outputs_of(c) for name, c in model.nodes.items() if name not in nodes]
        for node in nodes.values():
            self._find_writers(node)
        for signal, place in self.watched.items():
            if signal not in self._known() and not self._may_be_written(signal):
                hint = suggest(signal, self._known())
                self._problems.add(place, f"there is no signal '{signal}'. {hint}")

    def place_of(self, node: Node, port: Port) -> Place:
        return self._places.get((node.name, port.name), node.config.place)

    def check_fit(self, node: Node, port: Port, spec: Spec) -> bool:
        """Whether an input can read a signal that is described by `spec`; if not, say why."""
        if isinstance(port, ValueIn):
            shape = "" if port.shape is None else port.shape
            wanted = f"a value {port.dtype or ''} {shape}".replace("  ", " ").strip()
            fits = (
                isinstance(spec, ValueSpec)
                and port.shape in (None, spec.shape)
                and port.dtype in (None, spec.dtype)
            )
        else:
            wanted, fits = "a stream", isinstance(spec, StreamSpec)
        if not fits:
            writers = " and ".join(writer.name for writer in self.writers[port.signal])
            self._problems.add(
                self.place_of(node, port),
                f"{node.name}.{port.name} takes {wanted}, but '{port.signal}' from {writers} is "
                f"{spec}. Change one of them, or connect another signal under 'in'.",
            )
        return fits

    def check_signal(self, name: str, spec: Spec, place: Place) -> None:
        if not (name.isidentifier() and len(name) <= 100):
            self._problems.add(place, f"name the signal '{name}' with letters, digits and _ only.")
        if isinstance(spec, ValueSpec) and min(spec.shape, default=1) < 1:
            self._problems.add(place, f"'{name}' has the shape {spec.shape}. Sizes start at 1.")
        if isinstance(spec, ValueSpec) and spec.nbytes > MAX_SIGNAL_BYTES:
            self._problems.add(
                place,
                f"the signal '{name}' takes {spec.nbytes >> 20:,} MiB, beyond the limit of "
                f"{MAX_SIGNAL_BYTES >> 20} MiB. Make its shape smaller.",
            )

    def _may_be_written(self, signal: str) -> bool:
        """By a node that could not be made. Its readers are not to be blamed for that."""
        return any(outputs is None or signal in outputs for outputs in self._missing)

    def _known(self) -> set[str]:
        return {name for name, nodes in self.writers.items() if nodes} | set(self._model.signals)

    def _connect_class(self, node: Node) -> None:
        for is_input, connections in ((True, node.config.inputs), (False, node.config.outputs)):
            ports = {n: p for n, p in node.module.ports.items() if p.is_input == is_input}
            is_timer = node.role is Role.TIMER
            by_port = {} if is_timer else self._by_port(node, ports, connections, is_input)
            for name, port in ports.items():
                entry = by_port.get(name, Entry(name, node.config.place))
                port.signal = entry.value
                self._places[node.name, name] = entry.place
                if name in by_port and name != entry.value:
                    port.optional = False
                if not is_input:
                    self._add_writer(node, port)

    def _by_port(
        self, node: Node, ports: dict[str, Port], connections: Connections, is_input: bool
    ) -> dict[str, Entry]:
        kind = "input" if is_input else "output"
        if isinstance(connections, dict):
            for name, entry in connections.items():
                if name not in ports:
                    hint = suggest(name, ports)
                    self._problems.add(entry.place, f"{node.name} has no {kind} '{name}'. {hint}")
            return {
                meant(name, ports, likeness=0.6) or name: e for name, e in connections.items()
            } | connections
        listed = {entry.value for entry in connections}
        others = [entry for entry in connections if entry.value not in ports]
        if not others:
            return {}
        free = [name for name, port in ports.items() if name not in listed and not port.optional]
        if len(free) == len(others):
            return dict(zip(free, others, strict=True))
        if node.role is Role.OBSERVER and is_input:
            self.watched |= {entry.value: entry.place for entry in others}
            return {}
        for entry in others:
            self._problems.add(
                entry.place,
                f"{node.name} has no {kind} '{entry.value}'. {suggest(entry.value, ports)} "
                "To rename a signal, write 'port: signal'.",
            )
        return {}

    def _connect_script(self, node: Node) -> None:
        """A script's ports are whatever it lists, each under its signal's name unless mapped."""
        for is_input, connections in ((True, node.config.inputs), (False, node.config.outputs)):
            if not isinstance(connections, dict):
                connections = {entry.value: entry for entry in connections}
            for name, entry in connections.items():
                port = self._script_port(entry.value, is_input)
                port.name, port.signal = name, entry.value
                node.module.ports[name] = port
                self._places[node.name, name] = entry.place
        for port in node.module.ports.values():
            if not port.is_input:
                self._add_writer(node, port)

    def _script_port(self, signal: str, is_input: bool) -> Port:
        owner = next((n for n in self.writers[signal] if not n.type.is_script), None)
        if owner and (is_input or owner.role is Role.TIMER):
            outputs = [port for port in owner.module.ports.values() if port.signal == signal]
            return StreamIn() if any(isinstance(p, StreamOut) for p in outputs) else ValueIn()
        port = ScriptInput() if is_input else ValueOut()
        if signal in self._model.signals:
            port.spec = self._model.signals[signal].value
        return port

    def _add_writer(self, node: Node, port: Port) -> None:
        place = self.place_of(node, port)
        rivals = self.writers[port.signal]
        port.connected = True
        if node.role is Role.OBSERVER:
            self._problems.add(place, f"{node.name} is an observer, and cannot write a signal.")
        elif rivals and not (node.type.is_script and all(r.type.is_script for r in rivals)):
            self._problems.add(
                place,
                f"'{port.signal}' is written by both {rivals[0].name} and {node.name}. "
                f"Rename one with 'out: {{{port.name}: other_name}}'.",
            )
            return
        elif node.type.is_script and port.signal not in self._model.signals:
            self._problems.add(place, f"give '{port.signal}' a shape and dtype under 'signals'.")
        rivals.append(node)

    def _find_writers(self, node: Node) -> None:
        for port in node.module.ports.values():
            if not port.is_input:
                continue
            zeros_will_do = isinstance(node.module, ScriptModule) and (
                port.signal in self._model.signals
            )
            port.connected = bool(self.writers[port.signal]) or zeros_will_do
            if port.connected or port.optional:
                continue
            node.valid = False
            if not self._may_be_written(port.signal):
                written = [name for name, nodes in self.writers.items() if nodes]
                self._problems.add(
                    self.place_of(node, port),
                    f"{node.name} reads '{port.signal}', which no node writes. "
                    + suggest(port.signal, written),
                )


def _outputs_of(config: NodeConfig) -> set[str] | None:
    """What a node that could not be made was probably to write; None if nothing tells."""
    renamed = config.outputs.values() if isinstance(config.outputs, dict) else config.outputs
    listed = {entry.value for entry in renamed}
    if intended := meant(config.type.value, registered_types()):
        with suppress(InputError):
            ports = declared_ports(find_type(intended, []).load())
            return listed | {name for name, port in ports.items() if not port.is_input}
    return listed or None
