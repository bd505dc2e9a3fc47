"""What the runtime asks of the observer that writes a session's files."""

from abc import ABC, abstractmethod

from main.loop.memory import Memory
from main.module import Observer


class Recorder(Observer, ABC):
    """Writes every tick to the files that main/support/session_format.py names.

    Its `facts` go into session.json, and must give `STREAMS`, `RECORDS` and `CHECKSUMS`.
    """

    essential = True
    records_session = True

    @abstractmethod
    def rescue(self, memory: Memory) -> None:
        """Finish the files from the journal after a failure, and bring `facts` up to date.

        This runs in the parent, on a recorder that was never set up.
        """
