"""The order in which nodes run within a tick."""

from main.planning.model import Model
from main.planning.node import Node, Role
from main.planning.wiring import Wiring
from main.support.errors import Place, suggest


class _Order:
    """A directed graph that refuses any edge that would close a cycle."""

    def __init__(self, names: list[str]) -> None:
        self.before: dict[str, set[str]] = {name: set() for name in names}

    def path(self, first: str, last: str) -> list[str] | None:
        """Nodes from `first` to `last`, if `first` already has to run before `last`."""
        paths = {last: [last]}
        pending = [last]
        while pending:
            name = pending.pop()
            if name == first:
                return paths[name]
            for earlier in sorted(self.before[name] - paths.keys()):
                paths[earlier] = [earlier, *paths[name]]
                pending.append(earlier)
        return None

    def add(self, earlier: str, later: str) -> list[str] | None:
        """Add the edge, or return the cycle that it would make."""
        if cycle := self.path(later, earlier):
            return [*cycle, later]
        self.before[later].add(earlier)
        return None

    def ancestors(self) -> dict[str, set[str]]:
        """Everything that runs before each node. Keys are in running order, ties as written."""
        found: dict[str, set[str]] = {}
        while len(found) < len(self.before):
            name = next(n for n in self.before if n not in found and self.before[n] <= found.keys())
            found[name] = self.before[name].union(*(found[n] for n in self.before[name]))
        return found


def order_nodes(model: Model, nodes: dict[str, Node], wiring: Wiring) -> list[Node]:
    """The nodes in running order, the timer first. Sets each one's `after`."""
    order = _Order(sorted(nodes, key=lambda name: nodes[name].role is not Role.TIMER))
    for earlier, later, place in _required_edges(model, nodes, wiring):
        if cycle := order.add(earlier, later):
            nodes[later].valid = False
            model.problems.add(
                place,
                f"these nodes wait for each other: {' -> '.join(cycle)}. "
                "Make one input a feedback input, remove a 'sync', or mark one 'trigger: true'.",
            )
    # A trigger's `sync` that would close a circle refers to the last tick, which has finished.
    for node in nodes.values():
        if node.config.trigger and node.role is not Role.TIMER:
            for entry in node.config.sync:
                if entry.value in nodes:
                    order.add(entry.value, node.name)
    # A script does not say which inputs are feedback: it reads this tick's value where the
    # order allows, and the last tick's where it already runs before the writer.
    for node in nodes.values():
        if node.type.is_script and node.role is Role.IN_LOOP:
            for port in node.module.ports.values():
                for writer in wiring.writers[port.signal] if port.is_input else []:
                    if not writer.type.is_script and writer.role is Role.IN_LOOP:
                        order.add(writer.name, node.name)
    ancestors = order.ancestors()
    in_loop = {name for name in nodes if nodes[name].role is Role.IN_LOOP}
    for name in in_loop:
        earlier_nodes = ancestors[name] & in_loop
        # An edge that a longer path implies would only cost a wake-up.
        direct = earlier_nodes.difference(*(ancestors[earlier] for earlier in earlier_nodes))
        nodes[name].after = tuple(earlier for earlier in ancestors if earlier in direct)
    return [nodes[name] for name in ancestors]


def _required_edges(
    model: Model, nodes: dict[str, Node], wiring: Wiring
) -> list[tuple[str, str, Place]]:
    edges = []
    for node in nodes.values():
        for port in node.module.ports.values():
            if node.type.is_script or not port.is_input:
                continue
            place = wiring.place_of(node, port)
            for writer in wiring.writers[port.signal]:
                if not port.feedback or node.role is Role.OBSERVER:
                    edges.append((writer.name, node.name, place))
                elif writer is not node and writer.role is not Role.TIMER:
                    edges.append((node.name, writer.name, place))
    for node in nodes.values():
        for entry in node.config.sync:
            if entry.value not in model.nodes and entry.value not in model.disabled:
                hint = suggest(entry.value, model.nodes)
                model.problems.add(entry.place, f"there is no node '{entry.value}'. {hint}")
            elif entry.value in nodes and not (node.config.trigger or node.role is Role.TIMER):
                edges.append((entry.value, node.name, entry.place))
    return edges
