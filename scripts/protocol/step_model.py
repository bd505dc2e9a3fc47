"""The model of a step, with the protocol's settings and the subject's decoder put in."""

import json
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from main.module import declared_params
from main.planning.model import Model, NodeConfig, load_model
from main.planning.model_files import find_model, read_extended
from main.planning.node import find_types
from main.run import RunOptions
from main.support.errors import InputError, Place, Problems
from main.support.locations import BUNDLED_MODELS
from main.support.schema import YamlSection
from main.support.settings import Setting
from main.support.yaml_file import Entry, locate
from scripts.protocol.definition import Protocol, Step
from scripts.protocol.desk import Desk
from scripts.protocol.epilepsy import ASKED, Confirmation
from scripts.protocol.progress import Carried, Run, reads_flicker

BOARD, SIMULATED = "openbci", "simulated_subject"
MAINS = "mains_hz"
_COPILOT_MARKS = "show_charges"
_ONLY_OF_A_BOARD = ("board", "serial_port", "gains", "commands", "options", "reconnect_after_s")


@dataclass(frozen=True)
class StepJob:
    """A step, and everything that it needs from outside the protocol's file."""

    protocol: Protocol
    step: Step
    subject: str
    options: RunOptions
    seed: int = 0
    carried: Carried = field(default_factory=Carried)
    recordings: tuple[Path, ...] = ()
    """The sessions that a train step learns from."""
    earlier: tuple[Path, ...] = ()
    """The subject's other sessions without a decoder, oldest first, for a retrain step."""
    desk: Desk = field(default_factory=Desk)
    changes: Mapping[str, str] = field(default_factory=dict)
    """What the operator changed in the visit's earlier sessions, as JSON by NODE.PARAM."""
    confirmation: Confirmation = field(default_factory=Confirmation)


class StepModel:
    """A model as one job uses it."""

    def __init__(self, job: StepJob) -> None:
        self._job = job
        self._path = find_model(job.step.uses[0], job.step.place.file)
        written = YamlSection(read_extended(self._path, Problems()), "a model", Problems())
        self._defaults = written.section("vars").entries
        self._variables = set(self._defaults)
        self._nodes = {"*", "timer", *written.section("modules").entries}
        shared = {key: e for key, e in job.protocol.session_settings.items() if self.takes(key)}
        if self.takes("mains_hz") and job.protocol.mains_hz.value is not None:
            shared["mains_hz"] = job.protocol.mains_hz
        # What is typed wins over the file, and what is typed for this step over the rest.
        own = job.step.settings
        self._settings = own | shared | {k: e for k, e in own.items() if not e.place.file}
        self._settings |= job.step.condition_settings

    @property
    def names(self) -> set[str]:
        """The names of the variables and nodes, with which a setting can begin."""
        return self._variables | self._nodes

    @property
    def decodes(self) -> bool:
        return "decoder" in self._variables

    def takes(self, setting: str) -> bool:
        node, dot, _ = setting.partition(".")
        return node in (self._nodes if dot else self._variables)

    def chooses_flicker(self) -> bool | None:
        """Say whether the step sets flicker, or imagery. None if it takes any decoder."""
        frequencies = (self._defaults | self._settings).get("flicker_hz")
        if frequencies and frequencies.value is not None:
            return True
        if not self.decodes:
            return False
        named = self.start().decoder if "decoder" in self._settings else None
        return reads_flicker(named) if named else None

    def start(self) -> Carried:
        """The subject's decoder and state, unless the step names another decoder."""
        from modules.decoding.locate import SHIPPED_WORDS, flicker_decoder

        carried = self._job.carried
        if (entry := self._settings.get("decoder")) is None:
            return carried
        shipped = SHIPPED_WORDS.get(str(entry.value))
        named = shipped() if shipped else locate(entry)
        if named is None:
            raise InputError(
                "'decoder' must be a decoder's folder, 'starter', 'bundled' or 'flicker', not "
                f"'{entry.plain(True)}'. Leave it out to use the subject's own."
            )
        # The shipped flicker decoder takes any frequencies, so an earlier state may not fit it.
        if named == flicker_decoder():
            return Carried(named)
        is_same = carried.decoder and same_decoder(named, carried.decoder)
        return carried if is_same else Carried(named.resolve())

    def load(self, changes: Mapping[str, str] | None = None) -> Model:
        """Load the model. `changes`, by NODE.PARAM, win over every other setting."""
        job = self._job
        if owned := [key for key in self._settings if key.endswith((".decoder", "subject"))]:
            raise InputError(f"'{owned[0]}' is the protocol's to set. Remove it.")
        if any(key.endswith(ASKED) for key in self._settings):
            raise InputError(f"'{ASKED}' is confirmed for each subject, not in a file. Remove it.")
        values: dict[str, object] = {"seed": job.seed, **self._settings}
        if job.protocol.simulated and self._has_shipped_tick():
            values.setdefault("dt", None)  # The timer's own, as in the models of sim/.
        if self.decodes:
            values = self._with_decoder(values)
        changed = [Setting(name, text) for name, text in (changes or {}).items()]
        model = load_model(self._path, [*as_settings(values), *changed, f"subject={job.subject}"])
        job.confirmation.put_in(model)
        if job.step.blinded:
            for name in _nodes_that_take(_COPILOT_MARKS, model):
                hidden = {_COPILOT_MARKS: Entry(False, Place())}
                model.nodes[name].params = model.nodes[name].params | hidden
        if board := source_of(model, BOARD):
            connect_rig(model, board, job.protocol.board | {MAINS: job.protocol.mains_hz})
            if job.protocol.simulated:
                simulate(model, board, mains_hz=self._settings.get("mains_hz"))
        elif job.protocol.simulated and not source_of(model, SIMULATED):
            raise InputError(f"{self._path} has no '{BOARD}' node for the simulator to replace.")
        return model

    def _has_shipped_tick(self) -> bool:
        file = self._defaults["dt"].place.file if "dt" in self._defaults else None
        return file is not None and file.resolve().is_relative_to(BUNDLED_MODELS.resolve())

    def _with_decoder(self, values: dict[str, object]) -> dict[str, object]:
        from modules.decoding.locate import bundled_decoder, flicker_decoder

        decoder, state = self.start()
        if decoder is None and uses_flicker(self._job):
            decoder = flicker_decoder()
        if decoder is None and self._job.protocol.simulated and self._job.protocol.conditions:
            decoder = bundled_decoder()  # A study can be rehearsed without a first day for each.
        if decoder is None:
            raise InputError(
                f"The subject '{self._job.subject}' has no decoder of imagined movement. Check "
                "--subject and --out, or train one first, as the protocol first_day does. For "
                "someone who steers by flicker, run the protocol first_minute on every day. A "
                "shuffled control or another subject's decoder is used only by a step that names "
                "it."
            )
        if not decoder.exists():
            raise InputError(
                f"The subject's decoder {decoder} is missing. Restore it from a backup, or from "
                "the copy that each of their sessions keeps in used/decoder."
            )
        values = values | {"decoder": decoder}
        conditions = self._job.protocol.conditions.values()
        if self._job.step.turn is not None and any("decoder" in each for each in conditions):
            state = None  # Only one of the decoders that are compared would start adapted.
        if state is None or any(key.endswith("initial_state") for key in values):
            return values
        key = "initial_state"
        if not self.takes(key):
            if not _nodes_that_take(key, load_model(self._path, as_settings(values))):
                return values  # A menu has no Kalman filter.
            key = f"*.{key}"
        if not state.exists():
            raise InputError(
                f"The subject's Kalman state {state} is missing. Restore it, or start from an "
                f"earlier session's final_kf.npz with --set '{self._job.step.name}.{key}=FILE'."
            )
        return {key: state} | values


def model_with_any_decoder(job: StepJob) -> Model:
    """Load a step's model to learn what does not depend on the decoder, which may not exist yet."""
    from modules.decoding.locate import bundled_decoder

    return StepModel(replace(job, carried=Carried(bundled_decoder()))).load()


def uses_flicker(job: StepJob) -> bool:
    """Whether a step works with flicker, as the last session up to it that chooses has chosen."""
    names = [step.name for step in job.protocol.steps]
    so_far = job.protocol.steps[: names.index(job.step.name) + 1]
    # What one condition chooses must not reach the steps after it.
    earlier = [step for step in so_far[:-1] if step.turn is None]
    for step in reversed([step for step in (*earlier, job.step) if step.kind == "run"]):
        with suppress(InputError):  # The preflight says what is wrong with a step's model.
            if (chosen := StepModel(replace(job, step=step)).chooses_flicker()) is not None:
                return chosen
    return False


def skipped_need(job: StepJob, run: Run) -> Step | None:
    """Find the first skipped step whose trials or decoder the step of `job` cannot do without."""
    before = job.protocol.steps[: job.protocol.steps.index(job.step)]

    def unrecorded(training: Step) -> Step | None:
        records = {step.name: run.steps[step.name] for step in before if step.name in training.uses}
        skipped = [name for name, r in records.items() if r.status == "skipped" and not r.kept]
        return next((step for step in before if step.name in skipped), None)

    if job.step.trains:
        return unrecorded(job.step)
    if job.step.kind == "check" or not (model := StepModel(job)).decodes:
        return None
    if model.start().decoder or uses_flicker(job):
        return None
    for step in reversed(before):
        if step.kind == "train" and run.steps[step.name].status == "skipped":
            return unrecorded(step) or step
    return None


def source_of(model: Model, *types: str) -> NodeConfig | None:
    return next((node for node in model.nodes.values() if node.type.value in types), None)


def stated_mains(model: Model) -> Entry | None:
    """Return the mains frequency that the model gives to any of its nodes."""
    entries = (model.given(name).get(MAINS) for name in model.nodes)
    return next((entry for entry in entries if entry and entry.value is not None), None)


def connect_rig(model: Model, board: NodeConfig, rig: Mapping[str, Entry]) -> None:
    """Give the `board` its settings, and the mains to every node that takes it and has none."""
    board.params = board.params | {name: entry for name, entry in rig.items() if name != MAINS}
    if MAINS not in rig or rig[MAINS].value is None or stated_mains(model):
        return
    for name in _nodes_that_take(MAINS, model):
        model.nodes[name].params = model.nodes[name].params | {MAINS: rig[MAINS]}


def _nodes_that_take(parameter: str, model: Model) -> list[str]:
    names = []
    for name, found in find_types(model).items():
        with suppress(InputError):  # Making the node says why its type cannot be imported.
            if not found.is_script and parameter in declared_params(found.load()):
                names.append(name)
    return names


def simulate(model: Model, source: NodeConfig, mains_hz: Entry | None = None) -> None:
    """Put the simulated subject in the place of `source`, with the same electrodes."""
    kept = {"channels": source.params.get("channels"), "mains_hz": mains_hz}
    params = {key: entry for key, entry in kept.items() if entry and entry.value is not None}
    model.nodes[source.name] = replace(source, type=Entry(SIMULATED, Place()), params=params)
    for group in model.groups:
        if group.nodes is None or any(node.value == source.name for node in group.nodes):
            group.params = {k: e for k, e in group.params.items() if k not in _ONLY_OF_A_BOARD}


def same_decoder(first: Path, second: Path) -> bool:
    from modules.decoding.bundle import FILES

    try:
        return all((first / name).read_bytes() == (second / name).read_bytes() for name in FILES)
    except OSError:
        return False


def as_settings(values: Mapping[str, object]) -> list[Setting]:
    """Make a setting of each value. An `Entry` keeps its file, from which a path in it is meant."""
    settings = []
    for name, value in values.items():
        entry = value if isinstance(value, Entry) else Entry.of(value, Place())
        settings.append(Setting(name, as_text(entry), entry))
    return settings


def as_text(entry: Entry) -> str:
    """Format a value as it would be typed after `--set NAME=`."""
    spelled = entry.plain(as_text=True)
    if isinstance(spelled, dict | list):
        return json.dumps(spelled, ensure_ascii=False)
    return str(spelled)
