"""Steering a session from another terminal.

A session listens on a loopback port. It leaves the port and a secret in a *key file*, among the
temporary files, that only its user can read and that it keeps locked while it runs. A request is
one line of JSON that holds the secret, and so is nothing that a web page could send.
"""

import hmac
import json
import os
import secrets
import socket
import stat
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from main.support.errors import InputError, SynaptickError
from main.support.system import try_lock

MAX_REQUEST_BYTES = 32 << 10
MAX_CLIENTS = 16
REQUEST_WAIT_S = 2.0
"""How long a client has to send its request."""
_REPLY_WAIT_S = 70.0
"""A reply waits for a tick, and the longest is a minute."""
_MAX_REPLY_BYTES = 4 << 20
_LOOPBACK = "127.0.0.1"
_KEY_PREFIX = "synaptick-session-"
_KEY_BYTES = 1024
_KEY_VERSION = 1

Handler = Callable[[Mapping[str, Any]], dict[str, Any]]


@contextmanager
def listening(handle: Handler) -> Iterator[None]:
    """Answer requests meanwhile, in threads. Raises OSError if that cannot be arranged."""
    with ExitStack() as stack:
        listener = stack.enter_context(socket.create_server((_LOOPBACK, 0)))
        address, secret = listener.getsockname(), secrets.token_urlsafe(32)
        descriptor, path = tempfile.mkstemp(".json", _KEY_PREFIX)
        stack.callback(_remove, Path(path))
        stack.callback(os.close, descriptor)
        _lock(descriptor)
        key = {"format_version": _KEY_VERSION, "port": address[1], "secret": secret}
        os.write(descriptor, json.dumps(key).encode())
        closing = threading.Event()
        arguments = (listener, secret, handle, closing)
        accepting = threading.Thread(target=_accept, args=arguments, daemon=True)
        accepting.start()
        running_sessions()  # Clears away the files of sessions that were killed.
        try:
            yield
        finally:
            closing.set()
            with suppress(OSError):  # Closing a socket does not end a wait for a client.
                socket.create_connection(address, REQUEST_WAIT_S).close()
            accepting.join(REQUEST_WAIT_S)


def _accept(listener: socket.socket, secret: str, handle: Handler, closing: Any) -> None:
    places = threading.Semaphore(MAX_CLIENTS)

    def serve(client: socket.socket) -> None:
        with suppress(OSError), client:
            reply = _answer(_read_line(client, MAX_REQUEST_BYTES, REQUEST_WAIT_S), secret, handle)
            client.sendall(json.dumps(reply, default=str).encode() + b"\n")
        places.release()

    while not closing.is_set():
        try:
            client, _ = listener.accept()
        except OSError:
            closing.wait(0.1)
            continue
        if not closing.is_set() and places.acquire(blocking=False):
            threading.Thread(target=serve, args=(client,), daemon=True).start()
        else:
            client.close()


def _answer(line: bytes, secret: str, handle: Handler) -> dict[str, Any]:
    request = _parsed(line)
    given = str(request.pop("secret", "")).encode(errors="replace")
    if not hmac.compare_digest(given, secret.encode()):
        return {"error": "The request does not hold the session's secret.", "bad_input": True}
    try:
        return handle(request)
    except SynaptickError as error:
        return {"error": str(error), "bad_input": isinstance(error, InputError)}


def _read_line(connection: socket.socket, most_bytes: int, wait_s: float) -> bytes:
    line, deadline = b"", time.monotonic() + wait_s
    while b"\n" not in line and len(line) <= most_bytes:
        connection.settimeout(max(deadline - time.monotonic(), 1e-3))
        if time.monotonic() > deadline or not (part := connection.recv(1 << 16)):
            break
        line += part
    return line.partition(b"\n")[0] if len(line) <= most_bytes else b""


def _parsed(text: bytes) -> dict[str, Any]:
    with suppress(ValueError, RecursionError):
        if isinstance(found := json.loads(text), dict):
            return found
    return {}


@dataclass(frozen=True)
class RemoteSession:
    """A session that runs in another process of this user's."""

    port: int
    secret: str

    def ask(self, request: Mapping[str, Any]) -> dict[str, Any]:
        """The answer of its `LiveSession.handle`."""
        line = json.dumps({**request, "secret": self.secret}).encode() + b"\n"
        if len(line) > MAX_REQUEST_BYTES:
            raise InputError(f"A request takes at most {MAX_REQUEST_BYTES:,} bytes.")
        wait_s = 5 * REQUEST_WAIT_S if request.get("do") == "status" else _REPLY_WAIT_S
        reply: dict[str, Any] = {}
        with suppress(OSError), socket.create_connection((_LOOPBACK, self.port), wait_s) as link:
            link.sendall(line)
            reply = _parsed(_read_line(link, _MAX_REPLY_BYTES, wait_s))
        if not reply:
            raise SynaptickError("The session does not answer. It has ended, or is suspended.")
        if "error" in reply:
            raise (InputError if reply["bad_input"] else SynaptickError)(reply["error"])
        return reply


def find_session(folder: Path | None = None) -> RemoteSession:
    """The session that records in `folder`, or else the only one that is running."""
    running: dict[RemoteSession, str | None] = {}
    for session in running_sessions():
        running[session] = None
        with suppress(SynaptickError):
            running[session] = session.ask({"do": "status"})["session"]
    wanted = [
        session
        for session, place in running.items()
        if folder is None or (place and Path(place) == folder.resolve())
    ]
    if len(wanted) == 1:
        return wanted[0]
    places = ", ".join(sorted(place or "one with no folder" for place in running.values()))
    if wanted:
        raise InputError(f"{len(wanted)} sessions are running: {places}. Name one with --session.")
    where = f" in {folder}" if folder else ""
    others = f" These are: {places}." if running else ""
    raise InputError(f"No session of yours is running{where}.{others}")


def running_sessions(keys: Path | None = None) -> list[RemoteSession]:
    """List the sessions with a key file in `keys`, by default the temporary folder."""
    paths = (keys or Path(tempfile.gettempdir())).glob(f"{_KEY_PREFIX}*.json")
    return [session for path in paths if (session := _read_key(path))]


def _read_key(path: Path) -> RemoteSession | None:
    """Read a key file. Ignore another user's, and delete that of a session that has died."""
    try:
        found = path.lstat()
        # Windows keeps users' temporary files apart itself.
        ours = sys.platform == "win32" or found.st_uid == os.getuid()
        if not (ours and stat.S_ISREG(found.st_mode)):
            return None
        with path.open("rb", buffering=0) as file:
            key = _parsed(file.read(_KEY_BYTES))
            # A file is locked before it is written, so an empty one may be about to be.
            if key.get("format_version") != _KEY_VERSION:
                return None
            if not _lock(file.fileno()):
                return RemoteSession(int(key["port"]), str(key["secret"]))
        _remove(path)
    except (OSError, KeyError, TypeError, ValueError):
        pass
    return None


def _lock(descriptor: int) -> bool:
    """Lock a byte beyond the text, because Windows lets nobody read what is locked."""
    os.lseek(descriptor, _KEY_BYTES, os.SEEK_SET)
    locked = try_lock(descriptor)
    os.lseek(descriptor, 0, os.SEEK_SET)
    return locked


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
