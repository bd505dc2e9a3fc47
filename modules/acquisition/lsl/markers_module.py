"""Another program's markers, recorded beside the EEG."""

from main.api import MessagesOut, Source, Tick, param
from modules.acquisition.lsl.markers import MAX_TEXT_LENGTH, MarkerReceiver
from modules.lsl import SCOPE_HELP, Scope, load_pylsl


class LslMarkers(Source):
    """Record the text or numbers of an LSL marker stream, which may start at any time."""

    stream_name: str | None = param(None, "The stream's name. Without one, the node is left out.")
    wait_s: float = param(5.0, "When to warn that it has not appeared.", unit="s", ge=0)
    own: bool = param(False, "Whether to take a stream that a Synaptick session publishes.")
    scope: Scope = param("machine", SCOPE_HELP)

    markers = MessagesOut("Each marker's `text`, `stream` and `time_ns`, on the Unix clock.")

    @property
    def switched_off(self) -> bool:
        return not self.stream_name

    def check(self) -> None:
        load_pylsl(self.scope)

    def setup(self) -> None:
        name = self.stream_name or ""
        self._common = {"mark": "marker", "stream": name[:MAX_TEXT_LENGTH]}
        pylsl = load_pylsl(self.scope)
        self._receiver = MarkerReceiver(pylsl, name, self.own, self.wait_s, self.log)
        self._receiver.wait_for_first_search()

    def step(self, tick: Tick) -> None:
        for text, time_ns in self._receiver.take():
            self.markers.send(self._common | {"text": text, "time_ns": time_ns})

    def teardown(self) -> None:
        self._receiver.close()
