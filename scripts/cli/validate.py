"""`synaptick validate`: check a model, start nothing, and print its graph."""

from typing import TYPE_CHECKING, Any

from scripts.cli._command import command
from scripts.cli._options import HeadlessFlag, JsonFlag, ModelArgument, SetOption
from scripts.report.printing import print_json, results, warn

if TYPE_CHECKING:
    from main.planning.graph import Graph
    from main.planning.node import Node


@command
def validate(
    model: ModelArgument,
    settings: SetOption = None,
    headless: HeadlessFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Check a model and print its graph, without starting anything."""
    from main.planning.graph import build_graph
    from scripts.protocol.single_session import load_for_subject

    loaded = load_for_subject(model, settings or (), will_run=False)
    graph = build_graph(loaded, headless=headless)
    described = _describe(graph)
    if not graph.recorders:
        warn("The model has no 'logger' node, so no signal would be recorded.")
    if as_json:
        print_json(described)
    else:
        _print(graph, described)


def _describe(graph: "Graph") -> dict[str, Any]:
    from main.loop.memory import MemoryLayout
    from main.signals import spec_to_json

    return {
        "valid": True,
        "model": graph.model.path,
        "dt_us": graph.timer.dt,
        "shared_memory_bytes": MemoryLayout.of(graph).nbytes,
        "nodes": {node.name: _describe_node(node) for node in graph.nodes},
        "signals": {
            name: spec_to_json(signal.spec)
            | {"writers": signal.writers, "recorded": signal.recorded and bool(graph.recorders)}
            for name, signal in graph.signals.items()
        },
    }


def _describe_node(node: "Node") -> dict[str, Any]:
    ports = [port for port in node.module.ports.values() if port.connected]
    return {
        "type": node.type.name,
        "script": node.type.is_script,
        "role": node.role.value,
        "cycle": node.config.cycle,
        "after": node.after,
        "in": {port.name: port.signal for port in ports if port.is_input},
        "out": {port.name: port.signal for port in ports if not port.is_input},
        "feedback": [port.signal for port in ports if port.feedback],
    }


def _print(graph: "Graph", described: dict[str, Any]) -> None:
    results.print(
        f"{graph.model.path} is valid: a tick every {graph.timer.dt / 1000:g} ms, "
        f"{described['shared_memory_bytes'] / 2**20:,.1f} MiB of shared memory."
    )
    width = max(map(len, graph.signals))
    for name, node in described["nodes"].items():
        notes = [f"{node['type']}{' (script)' * node['script']}"]
        notes += [node["role"]] if node["role"] in ("observer", "background") else []
        notes += [f"after {' and '.join(node['after'])}"] if node["after"] else []
        notes += [f"every {node['cycle']} ticks"] if node["cycle"] > 1 else []
        results.print(f"\n{name}: {', '.join(notes)}")
        for signal in node["in"].values():
            writers = " and ".join(graph.signals[signal].writers) or "no node"
            when = ", last tick" if signal in node["feedback"] else ""
            results.print(f"  in   {signal:{width}}  from {writers}{when}")
        for signal in node["out"].values():
            kept = "" if described["signals"][signal]["recorded"] else ", not recorded"
            results.print(f"  out  {signal:{width}}  {graph.signals[signal].spec}{kept}")
