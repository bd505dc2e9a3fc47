"""Nodes with no counterpart here: a lab's own scripts, kept, and arrangements, rewritten."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from main.planning.module_types import registered_types
from main.planning.raspy_files import find_script_folder
from scripts.raspy.conversion import Draft, as_list, is_absolute, mapping, seen_from

_INSTEAD = {
    "eegbuffersignal": "the stream eeg",
    "databuffer": "the stream filtered",
    **dict.fromkeys(
        ("eegbufferindex", "numEEGSamples", "totalValidEEGSamples"), "read_new() of the stream eeg"
    ),
    **dict.fromkeys(("gaze_buffer", "gaze_buffer_idx"), "the stream gaze, or gaze_point"),
    "kf_effective_vel": "cursor_step",
    "kf_EBS": "kf_ebs",
    "kf_update_flag": "kf_adapted",
    "hitRate": "hits",
    "trialCount": "trials",
}
_DIFFERENT = {
    "decoder_output": "has four values, in the order right, left, up, down",
    "state_task": "is 4 for the centre target",
}
_KEPT_KEYS = ("constructor", "destructor", "loop", "cycle", "source")


@dataclass
class RaspyNode:
    """One entry under RASPy's `modules`, with its groups' parameters applied."""

    name: str
    type: str
    keys: dict[str, Any]
    params: dict[str, Any]

    def names(self, key: str) -> list[str]:
        return [str(name) for name in as_list(self.keys.get(key))]

    @property
    def signals(self) -> list[str]:
        """RASPy treats `in` and `out` alike."""
        return list(dict.fromkeys(self.names("in") + self.names("out")))


def convert_own(node: RaspyNode, name: str, draft: Draft, ours: set[str], stock: set[str]) -> None:
    """Add it as `name`. `ours` are our nodes' signals, and `stock` those that RASPy's wrote."""
    # With ".py", the lab's file is found though an installed type has its name.
    script = f"{node.type}.py" if node.type in registered_types() else node.type
    taken = [signal for signal in node.names("out") if signal in ours]
    kept = {
        "name": script if script != name else None,
        **{key: node.keys.get(key) for key in _KEPT_KEYS},
        "in": list(dict.fromkeys(node.names("in") + taken)) or None,
        "out": [signal for signal in node.names("out") if signal not in ours] or None,
        "params": node.params or None,
    }
    draft.nodes[name] |= {key: value for key, value in kept.items() if value is not None}
    for signal in taken:
        draft.to_do(
            f"{name} lists {signal} under 'out', but one of Synaptick's nodes writes it, so the "
            "script may only read it. If it writes it, give its result another name."
        )
    for signal in node.signals:
        if signal in ours and signal in _DIFFERENT:
            draft.note(f"{name} reads {signal}, which here {_DIFFERENT[signal]}.")
        elif signal in stock - ours:
            advice = f"Read {_INSTEAD[signal]} instead" if signal in _INSTEAD else "Do without it"
            draft.to_do(
                f"{name} reads {signal}, a signal of RASPy's that Synaptick does not have, so it "
                f"stays zero. {advice}."
            )
    for text in filter(is_absolute, _texts(node.params)):
        draft.note(f"{name} is given {text}, a path on the lab's computer. On another, change it.")


def script_folders(nodes: list[RaspyNode], draft: Draft) -> list[str]:
    """The model's `module_paths`."""
    folders = []
    for node in nodes:
        if folder := find_script_folder(node.type, draft.source):
            folders.append(seen_from(draft.out, folder))
        else:
            draft.can_be_checked = False
            draft.to_do(
                f"The script {node.type}.py is neither beside the experiment nor in the lab's "
                "modules/. List its folder under 'module_paths'."
            )
    return list(dict.fromkeys(folders))


def _texts(value: Any) -> Iterator[Any]:
    if isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            yield from _texts(item)
    else:
        yield value


def with_stand_ins(nodes: list[RaspyNode], draft: Draft) -> list[RaspyNode]:
    """Still RASPy's nodes, but only in arrangements that can be converted."""
    nodes = [new for node in nodes for new in _in_place_of_replay(node, nodes, draft)]
    movers = [n for n in nodes if n.type == "kf_clda" or "kf_state" in n.names("out")]
    if all(node.type == "openloop_placeholders" for node in movers):
        nodes = [_as_prompts(n, draft) if n.type == "kf_4_directions" else n for n in nodes]
    return nodes


def _in_place_of_replay(node: RaspyNode, nodes: list[RaspyNode], draft: Draft) -> list[RaspyNode]:
    if node.type != "replay" or "replay_data_folder" not in node.params:
        return [node]
    folder, eeg = node.params["replay_data_folder"], {"eegbuffersignal", "databuffer"}
    if others := [s for s in node.names("out") if s not in (*eeg, "eegbufferindex")]:
        draft.to_do(
            f"{node.name} played {', '.join(others)} back from {folder}, which no node here does. "
            "To fit a filter to that session, train on it. A session that Synaptick recorded "
            "runs again with other settings under `synaptick replay SESSION --set ...`."
        )
    if not eeg & set(node.names("out")):
        return []
    draft.note(f"{node.name}: its raw EEG is played back on the timer's ticks, and filtered anew.")
    playback = RaspyNode(node.name, "UpdateEEG", {}, {"mode": "playback", "file": folder})
    has_filter = any(other.type == "filterEEG" for other in nodes)
    return [playback] if has_filter else [playback, RaspyNode("filterEEG", "filterEEG", {}, {})]


def _as_prompts(node: RaspyNode, draft: Draft) -> RaspyNode:
    draft.note(
        f"{node.name} shows targets with no decoder to move the cursor. Each direction is "
        "prompted by a word instead."
    )
    params = dict(node.params)
    if targets := mapping(params.pop("targetsInfo", None), "targetsInfo"):
        params["testedAction"] = list(targets)
    params["action2state_task"] = params.pop("target2state_task", None)
    return RaspyNode(node.name, "SJ_text_classification", node.keys, params)
