"""Refusing a `cycle` that would repeat or lose a value that is good for one tick only."""

from collections.abc import Iterable

from main.errors import MismatchError
from main.planning.node import Node, Role


def check_cycle(node: Node, nodes: Iterable[Node]) -> None:
    """A node that skips ticks may have no `per_tick` port, nor write what one of `nodes` reads."""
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
