"""What waits to go out to a reader that may be slow, in bounded memory."""

from collections import deque

_TRACES_HELD = 10


class Outbox:
    """Holds the newest of each topic, and the newest few traces and replies."""

    def __init__(self, replies_held: int) -> None:
        self._topics: dict[str, str] = {}
        self._replies: deque[str] = deque(maxlen=replies_held)
        self._traces: deque[str] = deque(maxlen=_TRACES_HELD)

    def __bool__(self) -> bool:
        return bool(self._topics or self._replies or self._traces)

    def show(self, topic: str, text: str) -> None:
        if topic == "traces":
            self._traces.append(text)
            return
        if topic == "session":
            self._traces.clear()
        self._topics.pop(topic, None)
        self._topics[topic] = text

    def reply(self, text: str) -> None:
        self._replies.append(text)

    def take(self) -> list[str]:
        """All that waits, in the order in which to send it."""
        waiting = [*self._topics.values(), *self._replies, *self._traces]
        for held in (self._topics, self._replies, self._traces):
            held.clear()
        return waiting
