"""Speaking in a process of its own, so that nothing waits for it."""

import logging
import shutil
import subprocess
import sys
import time
from collections import deque
from ctypes.util import find_library
from pathlib import Path

from main.support.errors import InputError, import_extra

_PROGRAM = Path(__file__).with_name("say.py")
_LAST_WORDS_S = 7.0
"""How long the end of a session waits for what is still to be said. A teardown may take 10 s."""


def check_speech() -> None:
    """Refuse a computer that cannot speak."""
    import_extra("pyttsx3", "assist")
    has_voice = find_library("espeak-ng") or find_library("espeak")
    if sys.platform == "linux" and not (has_voice and shutil.which("aplay")):
        raise InputError(
            "Speech needs the programs espeak-ng and aplay. On Debian or Ubuntu, install them "
            "with: sudo apt install espeak-ng alsa-utils"
        )


class Speaker:
    """Says texts one after another. Call `attend` often, so that the next one begins."""

    def __init__(self, language: str, log: logging.Logger) -> None:
        self._language, self._log = language, log
        self._waiting: deque[str] = deque()
        self._speaking: subprocess.Popen[bytes] | None = None

    def say(self, text: str) -> None:
        self._waiting.append(text)
        self.attend()

    def attend(self) -> None:
        if self._speaking:
            if self._speaking.poll() is None:
                return
            if self._speaking.returncode:
                self._log.warning("Something could not be spoken. The session's log has the cause.")
            self._speaking = None
        if self._waiting:
            command = [sys.executable, str(_PROGRAM), self._language]
            self._speaking = subprocess.Popen(
                command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL
            )
            assert self._speaking.stdin
            with self._speaking.stdin as pipe:
                pipe.write(self._waiting.popleft().encode())

    def drop_waiting(self) -> None:
        """Forget what has not begun."""
        self._waiting.clear()

    def close(self) -> None:
        deadline = time.monotonic() + _LAST_WORDS_S
        while self._speaking and time.monotonic() < deadline:
            time.sleep(0.02)
            self.attend()
        if self._speaking:
            self._log.warning("The session ended before everything was spoken.")
            self._speaking.kill()
            self._speaking.wait()
