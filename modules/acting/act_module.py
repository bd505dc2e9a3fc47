"""The observer that carries out what each selection does outside."""

from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from typing import Any, Literal

from main.api import Batch, InputError, Observer, StreamIn, ValueIn, param
from main.messages import decode
from main.support.errors import import_extra
from modules.acting.desktop import (
    SystemKeyboard,
    SystemPointer,
    focused_window,
    keys_of,
    load_pynput,
)
from modules.acting.senders import LineSender, MarkerSender
from modules.acting.speech import Speaker, check_speech
from modules.lsl import load_pylsl

_DESKTOP_KINDS = {"type", "press", "click"}


class Act(Observer):
    """Speak, type, press keys, click, or send a line or a marker, as each selection says."""

    acts = True
    essential = True  # A selection that it missed would leave a typed text wrong.
    interval_s = 0.01

    speak: bool = param(True, "Speak what the menu says.")
    language: str = param("en", "The voice's language, as a code such as en, de or ru.")
    port: str | None = param(None, "The serial port that lines are sent to.")
    baud: int = param(9600, "The serial port's speed.", unit="bit/s", gt=0)
    scope: Literal["network"] | None = param(
        None, "Must be network to send LSL markers, since anyone on the network can read them."
    )

    selections = StreamIn("The task's selections, each with its `actions`.")
    options = ValueIn(
        1, help="Its `info` lists the `actions` that the task may ask for.", optional=True
    )

    def prepare(self) -> None:
        info = self.options.spec.info if self.options.connected else {}
        possible = info.get("actions", ())
        self._kinds = {kind for action in possible for kind in action}
        self.sends_keys = "actions" not in info or bool(self._kinds & _DESKTOP_KINDS)
        if "speak" in self._kinds and "type" in self._kinds and self.speak:
            self._do_without_speech_if_missing()
        for action in possible:
            for kind, value in action.items():
                self._check_action(kind, value)
        self._first_focus = 0
        if self.sends_keys:
            # Whatever the task is known to need has been checked above.
            with suppress(InputError):
                self._first_focus = focused_window()

    def _do_without_speech_if_missing(self) -> None:
        """Let a menu type on a computer that has no voice, since its words arrive all the same."""
        try:
            check_speech()
        except InputError as error:
            self.log.warning("The menu will type, but not speak. %s", error)
            self.speak = False

    def _check_action(self, kind: str, value: Any) -> None:
        node = self.context.node
        if kind == "speak" and self.speak:
            check_speech()
        if kind in _DESKTOP_KINDS:
            load_pynput()
        if kind == "press":
            keys_of(value)
        if kind == "click":
            import_extra("mss", "assist")
        if kind == "serial" and not self.port:
            raise InputError(f"The menu sends lines. Name their port with --set {node}.port=PORT.")
        if kind == "marker":
            if self.scope is None:
                raise InputError(
                    "The menu sends LSL markers, which anyone on this computer's networks could "
                    f"read. To send them all the same, use --set {node}.scope=network."
                )
            load_pylsl("network")

    def setup(self) -> None:
        self._speaker = Speaker(self.language, self.log)
        self._keyboard: SystemKeyboard | None = None
        self._open_devices = ExitStack()
        self._doers: dict[str, Callable[[Any], None]] = {}
        for kind in sorted(self._kinds):
            self._open(kind)

    def observe(self, batch: Batch) -> None:
        for _, selection in decode(batch.rows(self.selections.signal)):
            for action in selection.get("actions", ()):
                for kind, value in action.items():
                    self._carry_out(kind, value)
        self._speaker.attend()
        if self._keyboard:
            self._keyboard.follow_focus()

    def halt(self) -> None:
        self._speaker.drop_waiting()

    def teardown(self) -> None:
        with self._open_devices:
            self._speaker.close()

    def _carry_out(self, kind: str, value: Any) -> None:
        """Try once: a second try could act twice, and a failure must not end the session."""
        try:
            if kind not in self._doers:
                self._check_action(kind, value)
                self._open(kind)
            self._doers[kind](value)
        except Exception as error:
            self.log.warning("The action '%s: %s' failed: %s", kind, value, error)

    def _open(self, kind: str) -> None:
        if kind in self._doers:
            return
        keep = self._open_devices.enter_context
        if kind == "speak":
            self._doers[kind] = self._speaker.say if self.speak else lambda text: None
        elif kind in ("type", "press"):
            self._keyboard = keyboard = keep(closing(SystemKeyboard(self._first_focus)))
            self._doers |= {"type": keyboard.type, "press": keyboard.press}
        elif kind == "click":
            self._doers[kind] = SystemPointer().click
        elif kind == "serial":
            self._doers[kind] = keep(closing(LineSender(self.port, self.baud))).send
        elif kind == "marker":
            self._doers[kind] = keep(closing(MarkerSender())).send
        else:
            raise InputError(f"'{kind}' is no kind of action.")
