"""Reading a protocol's file into steps, with its variables and `--set` applied."""

import hashlib
import json
import re
import secrets
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, get_args

from main.planning.model_files import Variables, find_model, read_extended
from main.support.errors import InputError, Place, Problems, suggest
from main.support.locations import BUNDLED_MODELS
from main.support.schema import FirstProblems, YamlSection
from main.support.settings import read_settings
from main.support.yaml_file import Entry, parse_value, read_yaml
from scripts.protocol.epilepsy import take_stated
from scripts.protocol.stop_rules import StopRule, parse_stop_rule

MAX_STEPS = 100
Kind = Literal["check", "run", "train", "retrain"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BOARD_VARIABLES = ("board", "serial_port", "channels", "gains")
STEP_NAME = r"[A-Za-z0-9_][A-Za-z0-9_-]{0,39}"

_TRAINING = ("train", "retrain")
_BUILT_IN = ("simulated", "seed", "mains_hz", *BOARD_VARIABLES)
_KEYS = ("extends", "vars", "about", "daily", "steps")
_STEP_KEYS = ("name", *KINDS, "set", "seconds", "say", "stop_if", "offer", "enabled")


@dataclass(frozen=True)
class Step:
    """One item of `steps`."""

    name: str
    kind: Kind
    place: Place
    uses: tuple[str, ...]
    """The model of a session or a check, or the names of the steps to train on."""
    settings: dict[str, Entry]
    seconds: float | None
    say: str
    stop_if: tuple[StopRule, ...]
    offer: Path | None = None
    """Another protocol, which the operator may go on with after a poor result."""

    @property
    def trains(self) -> bool:
        return self.kind in _TRAINING


@dataclass(frozen=True)
class Protocol:
    """A protocol that is well formed. `preflight` checks the models and options that it names."""

    path: Path
    steps: tuple[Step, ...]
    variables: tuple[str, ...]
    about: str
    """A sentence for an operator who is offered this protocol."""
    daily: bool
    simulated: bool
    seed: int
    mains_hz: Entry
    board: dict[str, Entry]
    """Those of `BOARD_VARIABLES` that are set."""
    session_settings: dict[str, Entry]
    """The rest of `--set`: for every session whose model has the variable or the node."""
    typed: tuple[str, ...]
    """What `--set` gave, as it was typed."""
    digest: str
    """A hash of the files' contents, which ignores their comments and layout."""
    epilepsy_asked: bool | None = None
    """Its value in `--set`. It is not among `typed`, so that no later command inherits it."""

    @property
    def name(self) -> str:
        return self.path.stem


def find_protocol(name: str | Path, named_in: Path | None = None) -> Path:
    """Find a path, or a name beside the file `named_in`, under models/ or in models/protocols/."""
    for candidate in (name, Path("protocols", name)):
        with suppress(InputError):
            return find_model(candidate, named_in)
    folders = (Path("models"), BUNDLED_MODELS)
    known = {path.stem for folder in folders for path in folder.glob("protocols/*.y*ml")}
    raise InputError(f"There is no protocol '{name}'. {suggest(Path(name).stem, known)}")


def load_protocol(name: str | Path, settings: Iterable[str] = ()) -> Protocol:
    """Read a protocol. A setting is `variable=value`, `step.setting=value`, or one for a model."""
    problems, path = FirstProblems(), find_protocol(name)
    epilepsy_asked, others = take_stated(settings)
    typed = tuple(map(str, others))
    tree = _read_tree(path, problems)
    written = YamlSection(tree, "a protocol", problems, _KEYS)
    values = dict.fromkeys(_BUILT_IN, Entry(None, tree.place)) | written.section("vars").entries
    _refuse_unused_variables(path, written, problems)
    given = {setting.name: setting.entry for setting in read_settings(typed, problems)}
    values |= {key: given.pop(key) for key in values.keys() & given.keys()}
    if values["seed"].value == "random":
        values["seed"] = Entry(secrets.randbits(32), tree.place)
    body = {key: written.get(key) for key in ("about", "daily", "steps")}
    body |= {key: values[key] for key in _BUILT_IN}
    top = YamlSection(
        Variables(values, problems).fill(Entry(body, tree.place)), "a protocol", problems
    )
    steps = _read_steps(top.get("steps"), problems)
    for step in steps:
        for key in [key for key in given if key.startswith(f"{step.name}.")]:
            step.settings[key.partition(".")[2]] = given.pop(key)
    protocol = Protocol(
        path=path,
        steps=steps,
        variables=tuple(values),
        about=top.text("about", "").value,
        daily=top.flag("daily", False),
        simulated=top.flag("simulated", False),
        seed=top.whole_number("seed", 0, least=0),
        mains_hz=top.get("mains_hz"),
        board={key: top.get(key) for key in BOARD_VARIABLES if top.get(key).value is not None},
        session_settings=given,
        typed=typed,
        digest=hashlib.sha256(json.dumps(tree.plain(True), sort_keys=True).encode()).hexdigest(),
        epilepsy_asked=epilepsy_asked,
    )
    problems.raise_if_any()
    return protocol


def _read_tree(path: Path, problems: Problems) -> Entry:
    tree = read_yaml(path, problems)
    if isinstance(tree.value, list):
        return Entry({"steps": tree}, tree.place)
    if not isinstance(tree.value, dict):
        raise InputError(f"{path} is not a protocol: it needs a list of 'steps'.")
    tree = read_extended(path, problems)
    if "modules" in tree.value and "steps" not in tree.value:
        raise InputError(f"{path} is a model, not a protocol. Run it with: synaptick run {path}")
    return tree


def _refuse_unused_variables(path: Path, written: YamlSection, problems: Problems) -> None:
    """Refuse this file's unused variables, which are probably misspelt or meant for a model."""
    text = json.dumps([entry.plain(True) for entry in written.entries.values()], ensure_ascii=False)
    used = {*_BUILT_IN, *re.findall(r"\$\{([^${}]*)\}", text)}
    for name, entry in written.section("vars").entries.items():
        if name not in used and entry.place.file == path:
            problems.add(
                entry.place,
                f"no step uses the variable '{name}'. Correct its name, or give it to a step "
                f"with 'set: {{{name}: ${{{name}}}}}'.",
            )


def _read_steps(listed: Entry, problems: Problems) -> tuple[Step, ...]:
    items = listed.value if isinstance(listed.value, list) else []
    if len(items) > MAX_STEPS:
        raise InputError(f"{listed.place}: more than the limit of {MAX_STEPS} steps.")
    steps: dict[str, Step] = {}
    for item in items:
        if not (step := _read_step(item, problems)):
            continue
        if step.trains:
            _check_sources(step, [s.name for s in steps.values() if s.kind == "run"], problems)
        # Each step has a folder, and some disks do not tell capitals from small letters.
        if steps.setdefault(step.name.lower(), step) is not step:
            problems.add(step.place, f"two steps are called '{step.name}'. Give each a 'name'.")
    if not steps and not problems:
        problems.add(listed.place, "'steps' must list at least one step, as in '- run: MODEL'.")
    return tuple(steps.values())


def _read_step(item: Entry, problems: Problems) -> Step | None:
    if item.value in KINDS:
        item = Entry({item.value: Entry(None, item.place)}, item.place)
    keys = YamlSection(item, "a step", problems, _STEP_KEYS)
    kinds = [kind for kind in KINDS if kind in keys.entries]
    if len(kinds) != 1:
        problems.add(
            item.place, "a step needs exactly one of 'check', 'run', 'train' and 'retrain'."
        )
    if len(kinds) != 1 or not keys.flag("enabled", True):
        return None
    kind = kinds[0]
    name, uses = keys.text("name", kind).value, tuple(use.value for use in keys.names(kind))
    if not re.fullmatch(STEP_NAME, name):
        problems.add(item.place, f"name the step '{name[:60]}' with 1 to 40 of A-Z, 0-9, _ and -.")
    if (kind == "run" and not uses) or (kind not in _TRAINING and len(uses) > 1):
        problems.add(keys.get(kind).place, f"'{kind}' takes the name of one model.")
    rules = []
    for entry in keys.names("stop_if"):
        try:
            rules.append(parse_stop_rule(entry.value, kind))
        except InputError as error:
            problems.add(entry.place, str(error))
    settings = {key: e for key, e in keys.section("set").entries.items() if e.value is not None}
    seconds, say = _read_seconds(keys.get("seconds"), kind, problems), keys.text("say", "").value
    offer = _read_offer(keys.text("offer", ""), problems)
    return Step(name, kind, item.place, uses, settings, seconds, say, tuple(rules), offer)


def _read_offer(entry: Entry, problems: Problems) -> Path | None:
    try:
        return find_protocol(entry.value, entry.place.file) if entry.value else None
    except InputError as error:
        problems.add(entry.place, str(error))
        return None


def _read_seconds(entry: Entry, kind: str, problems: Problems) -> float | None:
    if entry.value is None:
        return None
    value = parse_value(entry.value).value if isinstance(entry.value, str) else entry.value
    if kind in _TRAINING:
        problems.add(entry.place, f"a {kind} step takes no 'seconds'. Remove it.")
    elif type(value) in (int, float) and 0 < value <= 86_400:
        return float(value)
    else:
        problems.add(entry.place, "'seconds' must be a number above 0, and at most 86400.")
    return None


def _check_sources(step: Step, sessions: list[str], problems: Problems) -> None:
    if not step.uses or len(set(step.uses)) < len(step.uses):
        problems.add(
            step.place, f"'{step.kind}' must name the earlier steps to train on, each once."
        )
    for name in step.uses:
        if name not in sessions:
            hint = suggest(name, sessions)
            problems.add(step.place, f"no earlier step records a session '{name}'. {hint}")
