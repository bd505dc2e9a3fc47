"""Reading a protocol's file into steps, with its variables and `--set` applied."""

import hashlib
import json
import re
import secrets
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, get_args

from main.planning.model_files import Variables, find_model, read_extended
from main.support.errors import InputError, Place, Problems, suggest
from main.support.locations import BUNDLED_MODELS
from main.support.schema import FirstProblems, YamlSection
from main.support.settings import read_settings
from main.support.yaml_file import Entry, parse_value, read_yaml
from scripts.protocol.conditions import Conditions, read_conditions, refuse_overrides
from scripts.protocol.epilepsy import take_stated
from scripts.protocol.stop_rules import StopRule, parse_stop_rule
from scripts.protocol.talk import TALK_KEYS, Talk, check_shared_names, read_talk

MAX_STEPS = 100
Kind = Literal["check", "run", "train", "retrain"]
KINDS: tuple[Kind, ...] = get_args(Kind)
BOARD_VARIABLES = ("board", "serial_port", "channels", "gains")
STEP_NAME = r"[A-Za-z0-9_][A-Za-z0-9_-]{0,39}"

_TRAINING = ("train", "retrain")
_BUILT_IN = ("simulated", "blind", "seed", "mains_hz", *BOARD_VARIABLES)
_KEYS = ("extends", "vars", "about", "daily", "conditions", "steps")
_GROUP = "each_condition"
_STEP_KEYS = ("name", *KINDS, "set", "seconds", "say", "stop_if", "offer", "enabled", *TALK_KEYS)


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
    talk: Talk = field(default_factory=Talk)
    turn: int | None = None
    """For a session under `each_condition`, the index of its condition in the visit's order."""
    written_name: str = ""
    """For a step under `each_condition`, the name that all its copies have in the file."""
    condition_settings: dict[str, Entry] = field(default_factory=dict)
    """Those of its condition, once that is known. They win over all other settings."""
    blinded: bool = False
    """Whether its condition is kept from the operator and the participant."""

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
    conditions: Conditions = field(default_factory=dict)

    @property
    def name(self) -> str:
        return self.path.stem

    def with_conditions(self, by_step: Mapping[str, str]) -> "Protocol":
        """Return a copy in which the steps named in `by_step` have their condition's settings."""
        settings = {step: self.conditions[condition] for step, condition in by_step.items()}
        steps = (replace(s, condition_settings=settings.get(s.name, {})) for s in self.steps)
        return replace(self, steps=tuple(steps))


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
    body = {key: written.get(key) for key in ("about", "daily", "conditions", "steps")}
    body |= {key: values[key] for key in _BUILT_IN}
    top = YamlSection(
        Variables(values, problems).fill(Entry(body, tree.place)), "a protocol", problems
    )
    conditions = read_conditions(top.section("conditions"), problems)
    steps = _read_steps(top.get("steps"), len(conditions), top.flag("blind", True), problems)
    blocks = [step for step in steps if step.turn is not None]
    if conditions and not blocks and not problems:
        problems.add(
            top.get("conditions").place,
            f"no step belongs to the conditions. List their sessions under '- {_GROUP}:'.",
        )
    if top.flag("blind", False) and not conditions:
        problems.add(top.get("blind").place, "'blind' has nothing to hide without 'conditions'.")
    refuse_overrides(conditions, given, {*_names_of(blocks)}, problems)
    given = _give_to_steps(given, steps)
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
        conditions=conditions,
    )
    problems.raise_if_any()
    return protocol


def _names_of(steps: Iterable[Step]) -> list[str]:
    """List the names by which `--set STEP.setting` reaches `steps`, the most specific last."""
    return [name for step in steps for name in (step.written_name, step.name) if name]


def _give_to_steps(given: dict[str, Entry], steps: tuple[Step, ...]) -> dict[str, Entry]:
    """Add each `STEP.setting` to that step's settings, and return the others."""
    others = dict(given)
    for step in steps:
        for name in _names_of([step]):
            for key in [key for key in given if key.startswith(f"{name}.")]:
                step.settings[key.partition(".")[2]] = given[key]
                others.pop(key, None)
    return others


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


def _read_steps(listed: Entry, turns: int, blind: bool, problems: Problems) -> tuple[Step, ...]:
    """Read `steps`, for a protocol with as many conditions as `turns`."""
    items = listed.value if isinstance(listed.value, list) else []
    too_many = InputError(f"{listed.place}: more than the limit of {MAX_STEPS} steps.")
    if len(items) > MAX_STEPS:
        raise too_many
    steps: dict[str, Step] = {}
    for step in _in_turn(items, turns, blind, problems):
        if len(steps) == MAX_STEPS:
            raise too_many
        if step.trains:
            _check_sources(step, [s.name for s in steps.values() if s.kind == "run"], problems)
        # Each step has a folder, and some disks do not tell capitals from small letters.
        if steps.setdefault(step.name.lower(), step) is not step:
            problems.add(step.place, f"two steps are called '{step.name}'. Give each a 'name'.")
    if not steps and not problems:
        problems.add(listed.place, "'steps' must list at least one step, as in '- run: MODEL'.")
    check_shared_names((step.talk for step in steps.values()), problems)
    return tuple(steps.values())


def _in_turn(items: list[Entry], turns: int, blind: bool, problems: Problems) -> Iterator[Step]:
    """Read each step, and repeat those under `each_condition` once for every condition.

    The copies are numbered by their place in the visit, so that no name tells of a condition.
    """
    copies: Counter[str] = Counter()
    order = list(range(turns))
    for item in items:
        if not (isinstance(item.value, dict) and _GROUP in item.value):
            yield from filter(None, [_read_step(item, problems)])
            continue
        if not turns and not problems:
            problems.add(item.place, f"'{_GROUP}' needs the protocol's 'conditions'. Add them.")
        group = _read_group(item, problems)
        for turn in order:
            for step in group:
                copies[step.name] += 1
                name = f"{step.name}_{copies[step.name]}"
                copy = replace(step, name=name, written_name=step.name, settings={**step.settings})
                yield replace(copy, turn=turn, blinded=blind) if step.kind == "run" else copy
        if group:
            order.reverse()  # A B, then B A, cancels a steady drift such as tiring.


def _read_group(item: Entry, problems: Problems) -> list[Step]:
    listed = YamlSection(item, f"'{_GROUP}'", problems, [_GROUP]).get(_GROUP)
    if not (isinstance(listed.value, list) and listed.value):
        problems.add(item.place, f"'{_GROUP}' must list steps below it, as in '- run: MODEL'.")
        return []
    steps = [step for entry in listed.value if (step := _read_step(entry, problems))]
    for step in steps:
        if step.trains:
            problems.add(
                step.place,
                f"a {step.kind} step cannot be under '{_GROUP}', because later conditions would "
                "get its decoder. Put it before or after.",
            )
    return steps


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
    talk = read_talk(keys, kind, problems)
    return Step(name, kind, item.place, uses, settings, seconds, say, tuple(rules), offer, talk)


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
