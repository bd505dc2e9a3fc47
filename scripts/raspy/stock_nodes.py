"""The parameters of RASPy's timer, board, eye tracker, decoder and Kalman filter, as ours.

Where a parameter is absent, the default is RASPy's and not ours.
"""

import shutil
from pathlib import Path, PureWindowsPath

from main.planning.raspy_files import shell_words
from main.support.errors import InputError
from main.support.locations import expand_home
from main.support.npz import read_npz
from scripts.raspy.conversion import (
    Draft,
    RaspyParams,
    as_list,
    find_path,
    is_absolute,
    seen_from,
    why_missing,
)
from scripts.raspy.trained_model import import_trained_model

LOOPBACK = ("127.0.0.1", "localhost")
_DECODER = "decoder"
_INITIAL_STATE = "initial_kf.npz"
_NEVER_S = 1e12


def convert_timer(given: RaspyParams, draft: Draft) -> None:
    if dt := given.number("dt"):
        draft.variables["dt"] = dt
    given.drop_if({"timer_type": "hybrid", "verbose": False})
    for key in ("timer_type", "verbose"):
        if key in given.left:
            draft.set("timer", **{key: given.take(key)})


def convert_board(given: RaspyParams, draft: Draft) -> None:
    given.drop_if({"pkg_expected_step": 2, "mode": "live"})
    if given.left.get("mode") == "playback":
        given.take("mode")
        _convert_playback(given, draft)
        return
    if commands := as_list(given.take("openbci_commands")):
        draft.set("UpdateEEG", commands=commands)
    if port := given.take("serial_port"):
        draft.variables["serial_port"] = port
        draft.note(
            f"serial_port {port} is the dongle's name on the lab's computer. On another, remove "
            "it, and the dongle is looked for."
        )
    elif "PORT" in given.left:
        draft.to_do(
            f"{given.owner} took EEG from an amplifier's program at "
            f"{given.take('IP', LOOPBACK[0])}:{given.take('PORT')}, which Synaptick cannot. The "
            "model reads an OpenBCI board. For another amplifier, give UpdateEEG 'name: lsl_inlet'."
        )


def _convert_playback(given: RaspyParams, draft: Draft) -> None:
    text = str(given.take("file", ""))
    if found := find_path(text, draft.source) if text else None:
        _note_substitute(text, found, draft)
        text = seen_from(draft.out, found)
    else:
        draft.to_do(f"The recording {why_missing(text)}. Correct UpdateEEG's 'input'.")
        draft.can_be_checked = False
    draft.nodes["UpdateEEG"]["name"] = "playback"
    draft.set("UpdateEEG", input=text, repeat=given.flag("playback_loop"))
    if board := given.take("master_board"):
        draft.set("UpdateEEG", board=str(board).lower())


def _note_substitute(text: str, found: Path, draft: Draft) -> None:
    if is_absolute(text) and found != expand_home(text).resolve():
        draft.note(f"{why_missing(text)}. {found} is used in its place.")


def convert_gaze(given: RaspyParams, draft: Draft) -> None:
    draft.variables["gaze"] = True
    if (port := given.number("PORT", 7780)) != 7780:
        draft.set("gaze", port=port)
    if (host := given.take("IP", LOOPBACK[0])) not in LOOPBACK:
        draft.set("gaze", host=host)
        draft.note(f"The gaze node listens on {host}, the lab's computer. On another, change it.")


def convert_decoder(given: RaspyParams, draft: Draft) -> None:
    text, fold = str(given.take("path", "")), given.number("fold", -1)
    fold = int(fold) if fold >= 0 else None
    given.drop_if({"data_preprocessor": {"online_status": "online", "normalizer_type": "welfords"}})
    draft.variables["decoder"] = _DECODER
    target, found = draft.out / _DECODER, find_path(text, draft.source) if text else None
    if found:
        try:
            imported = import_trained_model(found, target, fold)
        except InputError as error:
            draft.to_do(f"The decoder was not imported: {error} Then set the variable 'decoder'.")
        else:
            draft.result.details["decoder"] = imported.path
            _note_substitute(text, found, draft)
            for sentence in imported.not_carried_over:
                if "A_gain" not in sentence:  # The experiment's own is carried over.
                    draft.note(f"The decoder: {sentence}")
            draft.result.to_do += imported.to_do
            return
    else:
        chosen = () if fold is None else ("--fold", fold)
        command = shell_words("synaptick", "import", "FOLDER", "--out", target, *chosen)
        reason = why_missing(text) if text else "is not named"
        draft.to_do(f"The decoder {reason}. Fetch its folder, and run: {command}")
    draft.stand_ins += ["decoder=bundled", "initial_state="]


def convert_kalman(given: RaspyParams, draft: Draft) -> None:
    if given.left.get("half_life") in ("inf", "infinite", "infinity", float("inf")):
        given.left["half_life"] = _NEVER_S
    draft.set(
        "kf_clda",
        gain=given.number("A_gain", 1.0),
        mode=given.take("refit_mode", "vector"),
        half_life_s=given.number("half_life", 2000.0),
        reaction_s=given.number("inf_state_delay", 0.0),
        observation_s=None,
    )
    weight = given.left.get("init_EBS_seconds")
    if weight in ("prev", "previous"):
        given.take("init_EBS_seconds")
        draft.set("kf_clda", prior_weight_s=None)
    elif not str(weight).startswith("steady"):
        draft.set("kf_clda", prior_weight_s=given.number("init_EBS_seconds", 180.0))
    if given.flag("continuous_update"):
        draft.note(f"{given.owner}: continuous_update. The filter changes only between trials.")
    given.drop_if(
        {"RLUDs_idx": [1, 0, 2, 3], "inferred_state_mode": "refit", "obs_name": "decoder_h"}
    )
    if text := str(given.take("kf_init_path", "")):
        _convert_initial_state(text, draft)


def is_own_filter(kalman: RaspyParams, decoder: RaspyParams) -> bool:
    """Whether `kf_init_path` is the filter that was trained with the decoder's fold."""
    folder = PureWindowsPath(str(decoder.left.get("path")))
    own = folder / f"{decoder.left.get('fold', -1)}_kf.npz"
    return PureWindowsPath(str(kalman.left.get("kf_init_path"))) == own


def _convert_initial_state(text: str, draft: Draft) -> None:
    draft.variables["initial_state"] = _INITIAL_STATE
    target = draft.out / _INITIAL_STATE
    # Every session has a final_kf.npz, so its name alone does not identify it.
    found = find_path(text, draft.source, least_parts=2)
    if found and found.is_file():
        # The experiment could name any file on this computer, so only arrays are copied.
        read_npz(found, "Correct the experiment's kf_init_path.")
        draft.out.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(found, target)
        _note_substitute(text, found, draft)
        draft.stand_ins.append("kf_clda.trust_initial_state=true")
    else:
        draft.to_do(f"The Kalman filter {why_missing(text)}. Copy it to {target}.")
        draft.stand_ins.append("initial_state=")
    draft.to_do(
        f"The Kalman filter {text} does not say which decoder it was learnt with. If it was this "
        "one, give kf_clda 'trust_initial_state: true'. If not, delete 'initial_state'."
    )
