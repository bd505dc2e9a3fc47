"""A trained decoder as a stage of a model."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any, Literal, cast

import numpy as np
from numpy.typing import NDArray

from main.api import (
    InputError,
    MismatchError,
    Module,
    Stage,
    StreamIn,
    Tick,
    ValueIn,
    ValueOut,
    param,
)
from modules.channels import match_channels
from modules.decoding.bundle import DecoderBundle
from modules.decoding.frontend import Aligner, Frontend
from modules.decoding.locate import decoder_param, montage_for, open_decoder
from modules.decoding.methods import classifier, find_method, speed_warnings
from modules.decoding.origin import DecoderOrigin
from modules.decoding.selections import ROUND_SLOTS, HeardRounds, Learner
from modules.decoding.watch import Watch
from modules.filtering.iir import BAND_PASS, FilterSettings
from modules.filtering.spatial import SPATIAL_FILTER
from modules.flicker import placement_advice
from modules.holds import HOLD_WORDS
from modules.labels import CLASSES


class Decoder(Module):
    """Decode the newest window of filtered EEG. Every output is zero until the window is full."""

    filtered = StreamIn(
        "Microvolts at any rate, of the decoder's channels, filtered as in training."
    )
    channel_faults = ValueIn(
        dtype="int8", help="A channel is muted while its entry is not 0.", optional=True
    )
    signal_ok = ValueIn(1, help="While 0, no electrode is blamed.", optional=True, default=1)
    kf_intention = ValueIn(
        len(CLASSES), help="What adaptation takes to be intended.", feedback=True, optional=True
    )
    round_heard = ValueIn(
        1, help="The menu's round that is answered.", feedback=True, optional=True, default=-1
    )
    round_answers = ValueIn(
        ROUND_SLOTS,
        help="At a selection, the cue that each round meant.",
        feedback=True,
        optional=True,
        default=-1,
    )
    decoder_output = ValueOut(len(CLASSES), help=f"Scores or probabilities: {', '.join(CLASSES)}.")
    decoder_h = ValueOut(None, help="The hidden state; the decoder sets its length.")
    decoder_rest = ValueOut(1, help="The probability of rest; 0 if the decoder never learnt it.")
    decoder_ready = ValueOut(
        1, "int8", "1 while the window is full and not mostly muted, and there is no hold."
    )
    decoder_returns = ValueOut(1, help="How often alignment has gone back, as after idling.")
    decoder_checkpoint = ValueOut(1, help="Numbers the state that alignment last kept or took up.")
    decoder_hold = ValueOut(
        1,
        "int8",
        "Why the task must wait: 0 it need not, 1 bad electrodes, 2 bridged, 3 exchanged, "
        "4 faint, 5 strong, 6 otherwise unlike the calibration.",
    )
    hold_channels = ValueOut(None, dtype="int8", help="1 for each channel that the hold is about.")

    decoder: Path = decoder_param()
    flicker_hz: dict[str, float] | Literal["default"] | None = param(
        None, "Each direction's frequency, for a flicker decoder. Unset: its own.", unit="Hz"
    )
    learn: bool = param(
        True, "Let a flicker decoder learn the person's response from clear windows and selections."
    )
    requires: Literal["csp_lda", "ica"] | None = param(
        None, "Refuse a decoder that is not CSP and LDA, or was not trained behind ICA."
    )
    hold: bool = param(
        True, "Make the task wait while the EEG is bridged or unlike the calibration.", live=True
    )
    go_on: bool = param(
        False, "Set it during a hold to go on all the same. New trouble holds again.", live=True
    )
    allow: list[str] = param([], "Nodes that may change the EEG though training lacked them.")
    trust: list[Path] = param([], "Python files whose classes and functions the decoder may run.")
    trust_types: list[str] = param([], "Others that it may run, each as package.module.Name.")

    def prepare(self) -> None:
        stream = self.filtered.spec
        bundle = open_decoder(self.decoder, stream.channels, self.flicker_hz)
        owner = f"The decoder {self.decoder} does not fit its input: '{self.filtered.signal}'"
        self._check_kind(bundle)
        self._trained_filter, self._owner = bundle.filter, owner
        if stream.unit != "uV" and any(stage.kind == SPATIAL_FILTER for stage in stream.stages):
            self.check()  # Components have other names too, but that would not tell the cause.
        aligner = Aligner(stream.channels, stream.rate_hz, bundle.channels, bundle.rate_hz, owner)
        self._check_faults()
        self._frontend = Frontend(
            aligner, bundle.statistics, bundle.window_samples, bundle.prefilter
        )
        self._watch = Watch(bundle, self._frontend)
        self._directions = [i for i, name in enumerate(CLASSES) if name in bundle.classes]
        self._open(bundle)
        digest, output = bundle.weights.digest().hex(), find_method(bundle.method).output
        origin = DecoderOrigin(
            str(montage_for(self.decoder, stream.channels)),
            digest,
            bundle.method,
            bundle.classes,
            output,
            bundle.weights.knows_rest,
            bundle.window_samples / bundle.rate_hz,
            bundle.weights.flicker_hz,
            list(bundle.channels),
            bundle.training.get("words") or {},
        )
        self.decoder_output.declare(**origin.info())
        self.decoder_h.declare(bundle.weights.hidden_size, **origin.info())
        self.hold_channels.declare(len(stream.channels), channels=list(stream.channels))
        self.decoder_hold.declare(node=self.context.node)
        theirs, ours = bundle.training.get("subject"), self.context.subject
        if theirs and ours and theirs != ours:
            self.log.warning("The decoder was trained on %s, and this is %s.", theirs, ours)
        if bundle.takes_any_channels and (advice := placement_advice(bundle.channels)):
            self.log.warning("%s", advice)
        self.facts["decoder"] = str(self.decoder)
        self.facts["trained_on_stand_in"] = bool(bundle.training.get("stand_in"))

    def _open(self, bundle: DecoderBundle) -> None:
        weights = bundle.weights.trusting(self.trust, self.trust_types)
        # Before it is opened, since another version may be why it cannot be.
        for warning in weights.changes_since_training():
            self.log.warning("%s", warning)
        try:
            self._network = classifier(weights, bundle.window_samples)
        except InputError as error:
            raise InputError(f"The decoder {self.decoder} cannot be used. {error}") from error
        if find_method(bundle.method).follows_stream:
            self._frontend.follower = cast(Any, self._network).push
        self._rounds = None
        if isinstance(self._network, Learner):
            self._network.learning = self.learn
            if self.learn and self.round_heard.connected:
                self._rounds = HeardRounds(self._network)
        if find_method(bundle.method).timed:
            for warning in speed_warnings(weights, bundle.window_samples, self.context.dt):
                self.log.warning("%s", warning)

    def _check_kind(self, bundle: DecoderBundle) -> None:
        kinds = (None, find_method(bundle.method).family, bundle.training.get("spatial"))
        if self.requires not in kinds:
            option = "spatial" if self.requires == "ica" else "method"
            raise InputError(
                f"This model needs a decoder trained with {self.requires}, and {self.decoder} was "
                f"not. Train one with: synaptick train CONFIG --set {option}={self.requires}"
            )

    def check(self) -> None:
        stages = [s for s in self.filtered.spec.stages if s.settings.get("node") not in self.allow]
        for warning in check_stages(stages, self._trained_filter, self._owner, self.context.node):
            self.log.warning("%s", warning)

    def _check_faults(self) -> None:
        faults, channels = self.channel_faults, list(self.filtered.spec.channels)
        if faults.connected and list(faults.spec.info.get("channels", ())) != channels:
            raise InputError(
                f"'{faults.signal}' describes other channels than '{self.filtered.signal}' has. "
                "Give signal_check the stream that the filter reads."
            )

    def setup(self) -> None:
        if isinstance(self._network, Learner):
            self._network.warm()
        self._frontend.warm(self.filtered.latest(0))
        self._network.infer(self._frontend.window)
        self._watch.warm(self.filtered.latest(0))
        self._watch.compare(self.hold)
        self._trouble, self._standing_bridges = self._watch.trouble, self._watch.standing_bridges

    def changed(self, name: str) -> None:
        if name == "hold":
            self._watch.compare(self.hold)
        elif self.go_on and self._trouble.can_go_on:
            self._watch.go_on()
        elif self.go_on and self._trouble.reason:
            self.log.warning("The task cannot go on. %s", self._trouble.cause)
        self._publish_hold()

    def step(self, tick: Tick) -> None:
        if self._rounds:
            self._learn_from_menu(self._rounds)
        if not len(samples := self.filtered.read_new()):
            return  # The window is the same, and so are the outputs.
        if alignment := self._frontend.alignment:
            for state, direction in enumerate(self._directions):
                alignment.intended[state] = self.kf_intention.numbers[direction]
        faulty = any(self.channel_faults.numbers)
        self._watch.push(
            self._mute(samples) if faulty else samples, bool(self.signal_ok.numbers[0])
        )
        if self._watch.trouble is not self._trouble:
            self._publish_hold()
        if (bridges := self._watch.standing_bridges) is not self._standing_bridges:
            self._standing_bridges = bridges
            self.log.warning("%s %s", bridges.cause, bridges.advice)
        if alignment:
            self.decoder_returns.numbers[0] = alignment.returns
            self.decoder_checkpoint.numbers[0] = alignment.checkpoint
        if self._frontend.ready:
            logits, hidden = self._network.infer(self._frontend.window)
            self.decoder_output.array[:] = logits
            self.decoder_h.array[:] = hidden
            # Far from its training a decoder cannot tell rest, and must not lock the cursor.
            resting, trust = self._network.resting, alignment.trust if alignment else 1.0
            self.decoder_rest.numbers[0] = resting * trust / max(1 - resting * (1 - trust), 1e-30)
            self.decoder_ready.numbers[0] = self._network.informed and not self._trouble.reason

    def _learn_from_menu(self, rounds: HeardRounds) -> None:
        """Read what the menu said of the last tick, before the window moves on."""
        if (number := int(self.round_heard.numbers[0])) >= 0 and self.decoder_ready.numbers[0]:
            rounds.hear(number)
        if max(self.round_answers.numbers) >= 0:
            rounds.answer(self.round_answers.numbers)

    def _publish_hold(self) -> None:
        before, self._trouble = self._trouble, self._watch.trouble
        if self._trouble == before:
            return
        reason, names = self._trouble
        self.decoder_hold.numbers[0] = reason
        self.hold_channels.array[:] = 0
        self.hold_channels.array[list(match_channels(names, self.filtered.spec.channels, ""))] = 1
        if not reason:
            self.log.info("The hold is over, and the task goes on.")
        elif reason != before.reason:
            words = [self._trouble.cause, "The task waits.", self._trouble.advice]
            if HOLD_WORDS[reason].passes:
                words.append("Otherwise it goes on once the decoder has adjusted.")
            if self._trouble.can_go_on:
                words.append(f"To go on now: synaptick set {self.context.node}.go_on=true")
            self.log.warning("%s", " ".join(words))

    def _mute(self, samples: NDArray) -> NDArray:
        """The normaliser scores NaN as zero, and leaves it out of its statistics."""
        muted = np.where(self.channel_faults.array, np.float32(np.nan), samples)
        muted.flags.writeable = False  # Like the port's rows, for which the kernels are compiled.
        return muted


def check_stages(
    stages: Sequence[Stage], trained: FilterSettings, owner: str, node: str
) -> list[str]:
    """Refuse what is known to differ from training, and return warnings of what may.

    `owner` begins each refusal, and `node` is the decoder's.
    """
    if mixed := [stage for stage in stages if stage.kind == SPATIAL_FILTER]:
        raise MismatchError(
            f"{owner} has been through a spatial filter ({mixed[0]}) that training did not "
            "have there. Read the stream before it. A decoder applies its own: train with "
            "--set spatial=FILE.cortex_state."
        )
    if unknown := [stage.settings["node"] for stage in stages if stage.kind == Stage.UNDESCRIBED]:
        raise MismatchError(
            f"{owner} has been through the node {' and '.join(unknown)}, which training did not "
            "have. Read the stream before it. If it does no harm, say so with "
            f"--set {node}.allow={','.join(unknown)}"
        )
    bands = [stage for stage in stages if stage.kind == BAND_PASS]
    wanted, warnings = trained.describe().settings, []
    if len(bands) == 1 and bands[0].settings.get("band") == wanted["band"]:
        found = bands[0].settings
        if found.get("design", {}).get("type") != "iir":
            warnings.append(f"The decoder was trained behind an IIR filter, not a {bands[0]}.")
            wanted = found
    if [band.settings for band in bands] != [wanted]:
        raise MismatchError(
            f"{owner} has had {' and then '.join(bands) or 'no band-pass'}, but training used "
            f"{trained.describe_band()}. Put one iir_filter before it, and give that the same "
            "decoder."
        )
    if others := [stage for stage in stages if stage.kind != BAND_PASS]:
        warnings.append(f"The decoder was trained without: {', '.join(others)}.")
    return warnings
