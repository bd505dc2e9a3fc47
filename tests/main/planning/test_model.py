import re
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from main.loop.memory import MemoryLayout
from main.planning.graph import build_graph
from main.planning.model import load_model
from main.support.errors import InputError
from main.support.yaml_file import format_yaml
from tests.support import write

STAGES = """
from main.api import REQUIRED, Module, ValueIn, ValueOut, param

class Give(Module):
    x = ValueOut(2)
    gain: float = param(1.0, "", gt=0)
    limit: float | None = param(5.0, "")
    label: str = param("", "")
    band: tuple[float, float] = param((1, 2), "")

class Take(Module):
    x = ValueIn(2, "float32")
    y = ValueOut(3)

class Needy(Module):
    level: int = param(REQUIRED, "")
"""
GIVE, TAKE, NEEDY = (f"name: 'stages.py:{name}'" for name in ("Give", "Take", "Needy"))


def build(folder, text, *changes):
    write(folder / "stages.py", STAGES)
    graph = build_graph(load_model(write(folder / "m.yaml", text), changes))
    MemoryLayout.of(graph)
    return {node.name: node for node in graph.nodes}


def nodes(*lines):
    return "modules:\n" + "".join(f"  {n}: {{{x}}}\n" for n, x in zip("abcde", lines, strict=False))


@pytest.mark.parametrize("spelling", ["8,30", "8, 30", "[8,30]", "(8, 30)"])
def test_a_list_needs_no_brackets_on_the_command_line(tmp_path, spelling):
    module = build(tmp_path, nodes(GIVE), f"a.band={spelling}", "a.label=8,30")["a"].module
    assert (module.band, module.label) == ((8, 30), "8,30")


def test_values_are_layered_and_typed(tmp_path):
    params = "gain: ${g}, label: 007, limit: null, band: (4, 40)"
    write(tmp_path / "base.yaml", "vars: {g: 1}\n" + nodes(f"{GIVE}, params: {{{params}}}"))
    text = "extends: base\nvars: {g: 2e0}\n"
    expected = {"gain": 2, "limit": None, "label": "007", "band": (4, 40)}
    assert build(tmp_path, text)["a"].params == expected
    assert build(tmp_path, text, "g=3")["a"].module.gain == 3
    text += "group_params: {global: {params: {gain: 4}}}"
    assert build(tmp_path, text, "g=3")["a"].module.gain == 4
    assert build(tmp_path, text, "a.gain=5")["a"].module.gain == 5


def test_branches_are_parallel_and_a_trigger_keeps_its_sync(tmp_path):
    late = f"{GIVE}, out: [w], sync: [b, c], trigger: yes"
    built = build(tmp_path, nodes(f"{GIVE}", TAKE, f"{TAKE}, out: [z]", late))
    assert [built[name].after for name in "abcd"] == [(), ("a",), ("a",), ("b", "c")]
    built = build(tmp_path, nodes(f"{GIVE}, sync: [b], trigger: true", TAKE))
    assert [built[name].after for name in "ab"] == [(), ("a",)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (nodes(GIVE).replace("modules", "modles"), ":1: .*Did you mean 'modules'"),
        (nodes(NEEDY + ", parms: {level: 1}"), ":2: .*Did you mean 'params'"),
        (nodes(NEEDY + ", params: {levle: 1}"), ":2: .*Did you mean 'level'"),
        (nodes(NEEDY + ", params: {level: ${nope}}"), ":2: 'nope' is not in vars"),
        (nodes("name: ${nope}", TAKE), ":2: 'nope' is not in vars"),
        (nodes("name: 'stages.py:Giv'", TAKE), ":2: .*Did you mean 'Give'"),
        (nodes(GIVE + ", params: {gain: 0}", TAKE), ":2: a.gain .*greater than 0"),
        (nodes(GIVE + ", out: [xs]", TAKE + ", in: {xx: xs}"), ":3: b has no input 'xx'"),
        (nodes(GIVE, GIVE), ":3: 'x' is written by both a and b"),
        (nodes(TAKE), ":2: a reads 'x', which no node writes"),
        (nodes(GIVE + ", sync: b", TAKE), ":2: .*a -> b -> a"),
        (nodes(GIVE, TAKE, TAKE + ", in: [y], out: [z]"), r":4: .*\(2,\), but .*\(3,\)"),
        (nodes(GIVE) + "signals: {x: {shape: 2, dtype: int8}}", ":3: 'x' is int8"),
        (nodes(GIVE, TAKE) + "signals: {x: {shape: two, dtype: float32}}", ":4: 'shape' takes"),
        (nodes(GIVE) + "signals: {s: {shape: (99999, 99999), dtype: int8}}", ":3: .*256 MiB"),
        ("modules: {timer: {name: timr}}", ":1: .*Did you mean 'timer'"),
        (nodes("name: broken"), r":2: .*broken.py:2: "),
        (nodes("name: logger"), r":2: .*logger.py:2: "),
        (nodes("name: raises"), r":2: .*ZeroDivisionError.*raises.py:2\)"),
    ],
)
def test_one_mistake_is_one_problem(tmp_path, text, message):
    for name in ("broken", "logger"):
        write(tmp_path / f"{name}.py", "from main.api import Module\nclass A(Module)\n")
    write(tmp_path / "raises.py", "from main.api import Module\n1 / 0\nclass A(Module): ...")
    with pytest.raises(InputError) as raised:
        build(tmp_path, text)
    assert re.search("m.yaml" + message, str(raised.value))
    assert "problems:" not in str(raised.value)


def test_separate_mistakes_are_reported_together(tmp_path):
    mismatch, unwritten = TAKE + ", in: [y], out: [z]", TAKE + ", in: [q], out: [r]"
    text = nodes(GIVE + ", params: {gain: -1}", TAKE, mismatch, unwritten, "name: loger")
    with pytest.raises(InputError, match="4 problems") as raised:
        build(tmp_path, text)
    assert sorted(re.findall(r"m.yaml:(\d)", str(raised.value))) == list("2456")


@pytest.mark.parametrize("value", ["'${v%d}${v%d}${v%d}'", "[" * 25 + "${v%d}" + "]" * 25])
def test_variables_cannot_expand_without_limit(tmp_path, value):
    chain = "".join(f"  v{n + 1}: {value.replace('%d', str(n))}\n" for n in range(14))
    with pytest.raises(InputError, match="beyond the limit"):
        build(tmp_path, f"vars:\n  v0: {'x' * 999}\n{chain}" + nodes("params: {a: ${v14}}"))


WORDS = st.sampled_from(
    [
        *("modules", "signals", "vars", "extends", "group_params", "paths_to_copy", "module_paths"),
        *("name", "params", "in", "out", "sync", "cycle", "trigger", "enabled", "loop", "shape"),
        *(
            "dtype",
            "global",
            "timer",
            "dt",
            "seed",
            "x",
            "y",
            "gain",
            "band",
            "int8",
            "(2,)",
            "${x}",
        ),
        *(
            "stages.py:Give",
            "stages.py:Take",
            "script",
            "logger",
            "~nobody_/x",
            "\0",
            "n" * 300,
            "",
        ),
    ]
)
VALUES = st.recursive(
    WORDS | st.none() | st.booleans() | st.integers() | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
    max_leaves=5,
)
MAPPINGS = st.dictionaries(WORDS, VALUES, max_size=3)
TYPES = st.sampled_from(["stages.py:Give", "stages.py:Take", "script", "logger", "timer"])
NODES = st.builds(lambda name, rest: {"name": name, **rest}, TYPES, MAPPINGS)


@settings(max_examples=200)
@given(MAPPINGS, st.dictionaries(WORDS, NODES, max_size=3), st.just("") | st.text(max_size=5))
def test_any_model_is_built_or_refused(tmp_path_factory, top, modules, stray):
    folder = tmp_path_factory.mktemp("fuzz")
    write(folder / "script.py", "pass")
    with suppress(InputError):
        assert "timer" in {
            node.role.value
            for node in build(folder, format_yaml({"modules": modules, **top}) + stray).values()
        }
