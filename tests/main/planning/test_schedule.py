"""Random graphs, run by both executors and by a plain loop over their nodes."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from main.planning.graph import build_graph
from main.planning.model import load_model
from main.run import RunOptions, run_session
from main.session import open_session
from main.support.yaml_file import format_yaml
from tests.support import assert_same_signals, write

TICKS = 12
MIXER = """
import time
from main.api import Module, ValueIn, ValueOut

class Mixer(Module):
    a = ValueIn(1, "int64", optional=True)
    b = ValueIn(1, "int64", optional=True)
    back = ValueIn(1, "int64", optional=True, feedback=True)
    value = ValueOut(1, "int64")

    def step(self, tick):
        time.sleep(int(self.context.node[1:]) % 2 / 2000)
        mixed = 3 * self.a.array + 5 * self.b.array + 7 * self.back.array
        self.value.array[:] = (mixed + tick.number + int(self.context.node[1:])) % 10007
"""


@st.composite
def graphs(draw, least):
    """Nodes n0, n1, ... for which that order is valid, written down in another."""
    names = [f"n{index}" for index in range(draw(st.integers(least, 6)))]
    nodes = {}
    for index, name in enumerate(names):
        earlier = st.sampled_from([*reversed(names[:index]), None])
        ports = {"a": draw(earlier), "b": draw(earlier)}
        ports["back"] = draw(st.sampled_from([*reversed(names[index:]), None]))
        nodes[name] = {
            "name": "mixer",
            "in": {port: signal for port, signal in ports.items() if signal},
            "out": {"value": name},
            "sync": draw(earlier),
            "cycle": draw(st.integers(1, 3)),
        }
    return {name: nodes[name] for name in draw(st.permutations(names))}


def save(folder, nodes):
    write(folder / "mixer.py", MIXER)
    return write(folder / "m.yaml", format_yaml({"modules": {**nodes, "logger": None}}))


def run_and_check(model, nodes, inline):
    out = model.parent / f"inline_{inline}"
    run_session(model, [], RunOptions(TICKS * 0.05, fast=True, inline=inline, out=out))
    task = open_session(out)["task"]
    assert len(task) == TICKS
    values = dict.fromkeys(nodes, 0)
    for tick in range(TICKS):
        for index, name in enumerate(sorted(nodes)):
            if tick % nodes[name]["cycle"] == 0:
                a, b, back = (values.get(nodes[name]["in"].get(p), 0) for p in ("a", "b", "back"))
                values[name] = (3 * a + 5 * b + 7 * back + tick + index) % 10007
        assert {name: np.ravel(task[name][tick])[0] for name in nodes} == values
    return out


@settings(max_examples=20)
@given(graphs(least=1))
def test_random_graphs_run_in_order(tmp_path_factory, nodes):
    model = save(tmp_path_factory.mktemp("graph"), nodes)
    waits_for = {}
    for node in build_graph(load_model(model)).nodes:
        waits_for[node.name] = set(node.after).union(*(waits_for[name] for name in node.after))
    assert all(node["sync"] in waits_for[name] for name, node in nodes.items() if node["sync"])
    run_and_check(model, nodes, inline=True)


@settings(max_examples=5)
@given(graphs(least=4))
def test_both_executors_agree(tmp_path_factory, nodes):
    model = save(tmp_path_factory.mktemp("graph"), nodes)
    assert_same_signals(*(run_and_check(model, nodes, inline) for inline in (True, False)))
