"""A window that outlives sessions, in a process of its own. Each session's display borrows it."""

import os
import secrets
import signal
import sys
from contextlib import suppress
from typing import Any

from main.processes import launch
from main.support.errors import SynaptickError
from modules.display.loan import ADDRESS_VARIABLE, PATIENCE_S, Reply, Sheet, WindowSettings
from modules.display.scene import Notice

_OPENING_S = 60.0


class StandingScreen:
    """The handle on a standing window. Call `launch.start_fork_server` before the first `say`."""

    def __init__(self, settings: WindowSettings) -> None:
        self._settings = settings
        self._process: Any = None
        self._pipe: Any = None
        self.is_seen = False
        """Whether the window was opened on a real screen, and not with a driver for tests."""

    def say(self, notice: Notice | Sheet) -> None:
        """Show `notice` while no session draws. A window that is gone or hangs is opened anew.

        Raises a `SynaptickError` if none can be opened.
        """
        if self._process:
            with suppress(OSError, EOFError):
                self._pipe.send(notice)
                # What comes before the receipt is a late reply to the last sheet.
                while self._pipe.poll(PATIENCE_S):
                    if self._pipe.recv() is True:
                        return
            self.close()
        try:
            self._open(notice)
        except (OSError, EOFError) as error:
            self.close()
            raise SynaptickError("The window's process did not start.") from error
        except BaseException:
            self.close()
            raise

    def reply(self) -> Reply | None:
        """Return the reply to the sheet if there is one by now, or "stop" if the window is gone."""
        try:
            return self._pipe.recv() if self._pipe.poll() else None
        except (OSError, EOFError):
            return "stop"

    def close(self) -> None:
        os.environ.pop(ADDRESS_VARIABLE, None)
        process, self._process = self._process, None
        if process:
            self._pipe.close()
            process.join(1)
            if process.is_alive():
                process.kill()
                process.join(PATIENCE_S)

    def _open(self, notice: Notice | Sheet) -> None:
        self._pipe, theirs = launch.context.Pipe()
        key = secrets.token_hex(32)
        with theirs:
            arguments = (self._settings, notice, key.encode(), theirs)
            self._process = launch.start("screen", _run_window, arguments)
        if not self._pipe.poll(_OPENING_S):
            raise TimeoutError
        if isinstance(answer := self._pipe.recv(), SynaptickError):
            raise answer
        address, self.is_seen = answer
        os.environ[ADDRESS_VARIABLE] = f"{key} {address}"


def _run_window(arguments: tuple[WindowSettings, Notice | Sheet, bytes, Any]) -> None:
    # These reach every process of the command, and only the owner acts on them.
    if sys.platform == "win32":
        hang_up = signal.SIGBREAK
    else:
        hang_up = signal.SIGHUP
    for number in (signal.SIGINT, signal.SIGTERM, hang_up):
        signal.signal(number, signal.SIG_IGN)
    # Imported here so that only this process loads pygame.
    from modules.display.borrowed import keep_window

    keep_window(*arguments)
