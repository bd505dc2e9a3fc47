"""Arrangements of RASPy's that have no counterpart, rewritten as the nearest ones that do."""

from scripts.raspy.conversion import mapping
from scripts.raspy.draft import Draft
from scripts.raspy.own_nodes import RaspyNode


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
