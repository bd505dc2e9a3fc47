"""RASPy's experiment as a model of ours, which extends a template where it can."""

from pathlib import Path
from typing import Any

from main.module import declared_ports
from main.planning.graph import build_graph
from main.planning.model import Model, load_model
from main.planning.module_types import find_type
from main.planning.node import find_types
from main.planning.raspy_files import shell_words
from main.planning.session_code import trust_entries
from main.storage.resolved_model import escaped
from main.support.errors import InputError
from main.support.yaml_file import Entry
from main.timer import Timer
from scripts.raspy import stock_nodes, stock_tasks
from scripts.raspy.conversion import (
    Draft,
    Imported,
    RaspyParams,
    as_list,
    find_path,
    mapping,
    seen_from,
    write_result,
)
from scripts.raspy.own_nodes import RaspyNode, convert_own, script_folders, with_stand_ins

_OUR_NODE = {
    **{name: name for name in ("timer", "UpdateEEG", "filterEEG", "decoder_hidden", "kf_clda")},
    "kf_4_directions": "kf_4_directions",
    "SJ_text_classification": "prompts",
    "recv_gaze_buffer": "gaze",
    **dict.fromkeys(("logger", "logger_disk", "openloop_placeholders"), "logger"),
}
"""For each of RASPy's stock types, the node of our templates that does its work."""

_CONVERTERS = {
    "timer": stock_nodes.convert_timer,
    "UpdateEEG": stock_nodes.convert_board,
    "recv_gaze_buffer": stock_nodes.convert_gaze,
    "kf_4_directions": stock_tasks.convert_center_out,
    "SJ_text_classification": stock_tasks.convert_prompts,
    "decoder_hidden": stock_nodes.convert_decoder,
    "kf_clda": stock_nodes.convert_kalman,
}
_GOES_WITH = {"signal_check": "UpdateEEG", "copilot": "kf_4_directions"}
_TOP_KEYS = ("signals", "modules", "group_params", "paths_to_copy")
_NODE_KEYS = ("name", "params", "in", "out", "sync", "trigger", "constructor", "destructor", "loop")


def import_experiment(source: Path, tree: Entry, out: Path, notes: list[str]) -> Imported:
    """Write a model into `out`, with its decoder if that is at hand."""
    file = out / f"{source.stem}.yaml"
    draft = Draft(
        source, Imported("experiment", file, shell_words("synaptick", "run", file), notes)
    )
    top = tree.plain()
    stock, own = _sort_nodes(with_stand_ins(_read_nodes(top, draft), draft), draft)
    declared = mapping(top.get("signals"), f"{source}: 'signals'")
    present = {_OUR_NODE[kind] for kind in stock}
    template = _choose_template(present)
    inherited = _fit_template(template, present, draft)
    ours = _signals_of(inherited)
    names = {node.name: _OUR_NODE[node.type] for node in stock.values()}
    taken = {*inherited, *draft.nodes, *_OUR_NODE.values()}
    names |= {n.name: f"lab_{n.name}" if n.name in taken else n.name for n in own}

    _convert_stock(stock, draft)
    written = {signal for node in own for signal in node.names("out")}
    # RASPy's tasks list some of what they write, such as state_task, under `in`.
    of_stock = {s for kind, n in stock.items() if kind != "logger" for s in n.signals}
    for node in own:
        convert_own(node, names[node.name], draft, ours, of_stock - written)
    _keep_order([*stock.values(), *own], names, {node.name for node in own}, draft)
    if "kf_clda" in stock and "kf_4_directions" not in stock:
        # In RASPy only a task switches adaptation on.
        draft.variables["adapt"] = "allow_kf_adapt" in written
    _note_unread(written & of_stock - ours, inherited, draft)
    used = {signal for node in own for signal in node.signals} - ours
    _convert_logging(stock, ours, written - ours, draft)
    if renamed := [f"{old} is {new}" for old, new in names.items() if new not in (old, "logger")]:
        draft.note(f"The names of nodes, as --module_args gives them: {', '.join(renamed)}.")
    if stray := RaspyParams("", {k: v for k, v in top.items() if k not in _TOP_KEYS}).rest():
        draft.note(f"Top-level keys that RASPy does not read either: {stray}.")
    if template:  # A lab's scripts may count ticks, so the template's shorter one is not taken.
        draft.variables.setdefault("dt", Timer().dt)
    elif "dt" in draft.variables:
        draft.set("timer", dt=draft.variables.pop("dt"))
    content = {
        "extends": template,
        "vars": draft.variables,
        "module_paths": script_folders(own, draft),
        "paths_to_copy": _paths_to_copy(top, bool(own), draft),
        "signals": {name: spec for name, spec in declared.items() if name in used},
        "modules": {name: keys for name, keys in draft.nodes.items() if keys or not template},
    }
    _write_and_check(escaped({key: value for key, value in content.items() if value}), draft)
    return draft.result


def _read_nodes(top: dict[Any, Any], draft: Draft) -> list[RaspyNode]:
    nodes = {}
    for name, entry in top["modules"].items():
        keys = mapping(entry, f"{draft.source}: the node '{name}'")
        params = mapping(keys.get("params"), f"{draft.source}: the parameters of '{name}'")
        nodes[str(name)] = RaspyNode(str(name), str(keys.get("name") or name), keys, params)
    for name, entry in mapping(top.get("group_params"), f"{draft.source}: 'group_params'").items():
        group = mapping(entry, f"{draft.source}: the group '{name}'")
        members = nodes if name == "global" else map(str, as_list(group.get("modules")))
        for member in members:
            if member in nodes:
                nodes[member].params |= mapping(group.get("params"), f"the parameters of '{name}'")
            else:
                draft.note(f"The group {name} lists {member}, which is no node.")
    return list(nodes.values())


def _sort_nodes(
    nodes: list[RaspyNode], draft: Draft
) -> tuple[dict[str, RaspyNode], list[RaspyNode]]:
    """The stock nodes by type, and the lab's own."""
    stock: dict[str, RaspyNode] = {}
    for node in nodes:
        is_stock = node.type in _OUR_NODE
        second_task = {node.type, *stock} >= {"kf_4_directions", "SJ_text_classification"}
        if is_stock and (node.type in stock or second_task):
            draft.note(f"The node {node.name}: a model has one task, and one of each stock type.")
            continue
        if is_stock:
            stock[node.type] = node
        known = _NODE_KEYS if is_stock else (*_NODE_KEYS, "cycle", "source")
        other = RaspyParams(node.name, {k: v for k, v in node.keys.items() if k not in known})
        other.drop_if({"cycle": 1})
        if other.left:
            draft.note(f"The node {node.name}: {other.rest()}.")
    return stock, [node for node in nodes if node.type not in _OUR_NODE]


def _choose_template(present: set[str]) -> str | None:
    if present & {"decoder_hidden", "kf_clda", "kf_4_directions"}:
        return "templates/closed_loop"
    if "prompts" in present:
        return "templates/open_loop"
    return "templates/session" if present - {"timer", "logger"} else None


def _fit_template(template: str | None, present: set[str], draft: Draft) -> dict[str, str]:
    """Switch off what the experiment lacks. Returns the type of each node that is left."""
    if not template:
        draft.nodes["timer"], draft.nodes["logger"] = {}, {}
        return {"timer": "timer", "logger": "logger"}
    nodes = load_model(template, ["gaze=true"]).nodes
    types = {name: str(node.type.value) for name, node in nodes.items()}
    for name in nodes:
        needed = _GOES_WITH.get(name, name)
        if needed in _OUR_NODE.values() and needed not in {*present, "timer", "logger"}:
            del types[name]
            if name != "gaze":
                draft.nodes[name]["enabled"] = False
    if "prompts" in present and "prompts" not in types:
        types["prompts"] = "prompts"
        draft.variables |= dict.fromkeys(("prompt_s", "rest_s", "blocks"))
    if not present & {"prompts", "kf_4_directions"}:
        draft.variables["display"] = False
    return types


def _signals_of(types: dict[str, str], inputs: bool = False) -> set[str]:
    classes = (find_type(kind, []).load() for kind in types.values())
    return {n for c in classes for n, port in declared_ports(c).items() if port.is_input == inputs}


def _convert_stock(stock: dict[str, RaspyNode], draft: Draft) -> None:
    given = {kind: RaspyParams(node.name, node.params) for kind, node in stock.items()}
    kalman, decoder = given.get("kf_clda"), given.get("decoder_hidden")
    if kalman and decoder and stock_nodes.is_own_filter(kalman, decoder):
        kalman.take("kf_init_path")
    prompts_beside_decoder = "blocks" in draft.variables
    for kind, convert in _CONVERTERS.items():
        if kind in given:
            convert(given[kind], draft)
    if prompts_beside_decoder:  # The closed loop's template has no such variables.
        draft.set(
            "prompts", **{k: draft.variables.pop(k) for k in ("prompt_s", "rest_s", "blocks")}
        )
    for kind, settings in given.items():
        settings.drop_if({"dt": draft.variables.get("dt")})
        if settings.left and _OUR_NODE[kind] != "logger":
            draft.note(f"{settings.owner}: {settings.rest()}.")


def _keep_order(nodes: list[RaspyNode], names: dict[str, str], own: set[str], draft: Draft) -> None:
    """Our nodes' ports order them. Whatever involves a lab's script still needs `sync`."""
    in_loop = {old: new for old, new in names.items() if new not in ("timer", "logger")}
    for node in nodes:
        before = [
            name for name in node.names("sync") if name in in_loop and {name, node.name} & own
        ]
        if node.keys.get("trigger") and node.name in own:
            draft.note(
                f"{node.name} is a trigger. It runs first in each tick, which the timer starts."
            )
        elif before and node.name in in_loop:
            draft.nodes[in_loop[node.name]]["sync"] = [in_loop[name] for name in before]


def _note_unread(shared: set[str], inherited: dict[str, str], draft: Draft) -> None:
    if unread := sorted(shared - _signals_of(inherited, inputs=True)):
        draft.to_do(
            f"The lab's scripts write {', '.join(unread)} for RASPy's stock nodes, but Synaptick's "
            "do not read that, so it has no effect."
        )


def _convert_logging(
    stock: dict[str, RaspyNode], ours: set[str], own: set[str], draft: Draft
) -> None:
    for kind in ("logger", "logger_disk"):
        if kind not in stock:
            continue
        given = RaspyParams(stock[kind].name, stock[kind].params)
        if folder := given.take("save_path"):
            draft.note(f"save_path = {folder}: sessions go to data/raspy/, or to --out.")
        groups = mapping(given.take("connections"), "connections").values()
        streams = [s for group in groups for s in mapping(group, "connections").values()]
        hosts = {str(mapping(stream, "connections").get("IP")) for stream in streams}
        if kind == "logger" and (far := sorted(hosts - set(stock_nodes.LOOPBACK))):
            draft.note(f"The streams sent to {', '.join(far)}. Add a tcp_stream node for them.")
        logs = [mapping(log, "log") for log in mapping(given.take("log"), "log").values()]
        logged = [
            str(s) for log in logs for k in ("signals", "buffers") for s in as_list(log.get(k))
        ]
        if kept := [signal for signal in dict.fromkeys(logged) if signal in own]:
            draft.nodes["logger"]["in"] = kept
        have = ours | own | {"eegbuffersignal", "databuffer", "gaze_buffer"}
        if lost := [signal for signal in dict.fromkeys(logged) if signal not in have]:
            draft.note(f"These signals are not recorded under RASPy's names: {', '.join(lost)}.")
        given.take("dt")
        if given.left:
            draft.note(f"{given.owner}: {given.rest()}.")


def _paths_to_copy(top: dict[Any, Any], has_scripts: bool, draft: Draft) -> list[str]:
    """Without scripts of the lab's, RASPy's code is not what runs, and is not worth keeping."""
    kept, left = [], []
    for text in map(str, as_list(top.get("paths_to_copy"))):
        is_code = Path(text).parts[:1] in (("main",), ("modules",))
        if (found := find_path(text, draft.source)) and (has_scripts or not is_code):
            kept.append(seen_from(draft.out, found))
        else:
            left.append(text)
    if left:
        draft.note(f"paths_to_copy that are missing or no longer run: {', '.join(left)}.")
    return kept


def _check_would_run_code(model: Model) -> bool:
    """Tell whether building the graph imports a lab's file. A script is only compiled."""
    types = find_types(model).values()
    return any(trust_entries(model)) or not all(t.is_installed or t.is_script for t in types)


def _write_and_check(content: dict[str, Any], draft: Draft) -> None:
    write_result(draft.result, draft.source, content)
    if not draft.can_be_checked:
        return
    try:
        model = load_model(draft.result.path, dict.fromkeys(draft.stand_ins))
        if _check_would_run_code(model):
            draft.to_do(
                "The model was not checked, because that would run the lab's code. If you trust "
                "it, check it with `synaptick validate`."
            )
            write_result(draft.result, draft.source, content)
        else:
            build_graph(model)
    except InputError as error:
        draft.to_do(f"`synaptick validate` says: {' '.join(str(error).split())}")
        write_result(draft.result, draft.source, content)
