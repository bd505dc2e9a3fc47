"""The console's web server: a process that the parent starts, and that ends with its input.

The parent writes the secret, and then lines of KIND, NAME and JSON with tabs between them: a
`topic`, a `reply` for the page NAME, or the path of a `report`. The server writes a JSON object a
line: its `port`, a page's `request`, the number of `pages`, or the report that was `opened`.
"""

import asyncio
import hmac
import itertools
import json
import logging
import os
import queue
import re
import signal
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from aiohttp import web

from scripts.console import limits
from scripts.console.outbox import Outbox

_LOOPBACK = "127.0.0.1"
_STATIC = Path(__file__).with_name("static")
# Not from `mimetypes`, which on Windows asks a registry that may call a script plain text.
_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript"}
_TYPES[".svg"] = "image/svg+xml"
_NOTHING_ELSE = "default-src 'none'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'"
_PAGE_POLICY = f"{_NOTHING_ELSE}; script-src 'self'; style-src 'self'; img-src 'self' data:"
_REPORT_POLICY = f"{_NOTHING_ELSE}; img-src data:; style-src 'unsafe-inline'; sandbox"
_HEADERS = {
    "Cache-Control": "no-store",
    "Cross-Origin-Resource-Policy": "same-origin",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
}
_LINK = re.compile(rb'<a href="\./([^"]+)"')
_LINES_HELD = 256
_REPLIES_HELD = 256
_GOODBYE_S = 1.0
_NICENESS = 10
_LAST_WORDS_S = 1.5


class TokenBucket:
    """A limit on how often something may happen, which allows a short burst."""

    def __init__(self, per_s: float, burst: float) -> None:
        self._per_s, self._burst = per_s, burst
        self._left, self._counted = burst, time.monotonic()

    def take(self) -> bool:
        now = time.monotonic()
        self._left = min(self._burst, self._left + (now - self._counted) * self._per_s)
        self._counted = now
        granted = self._left >= 1
        self._left -= granted
        return granted


class OpenPage:
    """The server's end of one page. It holds only the newest of each topic, in bounded memory."""

    def __init__(self, socket: web.WebSocketResponse, transport: Any, kept: dict[str, str]) -> None:
        self.transport = transport
        self.last_request_at = time.monotonic()
        self.unanswered = 0
        self.refusals = TokenBucket(limits.REQUESTS_PER_S, limits.MAX_REFUSALS)
        self._socket = socket
        self._outbox = Outbox(_REPLIES_HELD)
        for topic, text in kept.items():
            self._outbox.show(topic, text)
        self._ordinary = TokenBucket(limits.REQUESTS_PER_S, limits.BURST)
        self._urgent = TokenBucket(limits.REQUESTS_PER_S, limits.BURST)
        self._close_code: int | None = None
        self._news = asyncio.Event()
        self._news.set()
        self.sending = asyncio.create_task(self._keep_sending())

    def show(self, topic: str, text: str) -> None:
        self._outbox.show(topic, text)
        self._news.set()

    def reply(self, text: str) -> None:
        self._outbox.reply(text)
        self._news.set()

    def close(self, code: int) -> None:
        """Close once what waits has been sent, or in a moment if the page does not take it."""
        self._close_code = code
        self._news.set()
        asyncio.get_running_loop().call_later(_GOODBYE_S, self.transport.abort)

    def refusal(self, request: dict[str, Any]) -> str | None:
        """Say why a request cannot be passed on to the parent, or return None if it can."""
        urgent = request.get("do") in limits.URGENT
        if not (self._urgent if urgent else self._ordinary).take():
            return f"A page may send {limits.REQUESTS_PER_S} requests a second."
        if type(request.get("id")) is not int or not isinstance(request.get("do"), str):
            return "A request is a JSON object with a whole number 'id' and a text 'do'."
        if _nests_beyond(request, limits.MAX_DEPTH):
            return f"A request may nest at most {limits.MAX_DEPTH} deep."
        if not urgent and self.unanswered >= limits.MAX_UNANSWERED:
            return f"{limits.MAX_UNANSWERED} requests of this page are still waiting."
        return None

    async def _keep_sending(self) -> None:
        try:
            while self._close_code is None:
                await self._news.wait()
                self._news.clear()
                await asyncio.wait_for(self._send_all(), limits.FROZEN_S)
            await self._send_all()
            await self._socket.close(code=self._close_code)
        except (OSError, asyncio.TimeoutError):
            self.transport.abort()

    async def _send_all(self) -> None:
        for text in self._outbox.take():
            await self._socket.send_str(text)


class Server:
    def __init__(self, secret: str) -> None:
        self._secret = secret
        self._hosts: tuple[str, ...] = ()
        self._files = {p.name: p.read_bytes() for p in _STATIC.glob("*") if p.suffix in _TYPES}
        self._kept: dict[str, str] = {}
        self._pages: dict[str, OpenPage] = {}
        self._names = map(str, itertools.count())
        self._reports: dict[str, Path] = {}
        self._for_parent: queue.Queue[dict[str, Any]] = queue.Queue(_LINES_HELD)
        self._room = threading.Semaphore(_LINES_HELD)
        self._parent_gone = asyncio.Event()

    async def run(self) -> None:
        app = web.Application(middlewares=[self._guard], client_max_size=limits.MAX_MESSAGE_BYTES)
        app.router.add_get("/ws", self._converse)
        app.router.add_get("/report/{key}", self._report)
        app.router.add_get("/report/{key}/{linked:.+}", self._report)
        app.router.add_get("/static/{name}", self._file)
        app.router.add_get("/", self._file)
        app.on_response_prepare.append(self._add_headers)
        self._runner = web.AppRunner(app, access_log=None)
        await self._runner.setup()
        loop = asyncio.get_running_loop()
        listener = await loop.create_server(self._admit, _LOOPBACK, 0, backlog=limits.MAX_STRANGERS)
        port = listener.sockets[0].getsockname()[1]
        self._hosts = (f"{_LOOPBACK}:{port}", f"localhost:{port}")
        self._tell({"port": port})
        # Threads, because asyncio cannot wait for these pipes on Windows.
        threading.Thread(target=self._write_to_parent, daemon=True).start()
        threading.Thread(target=self._read_parent, args=(loop,), daemon=True).start()
        beating = asyncio.create_task(self._beat())
        await self._parent_gone.wait()
        beating.cancel()
        if "closed" in self._kept and (pages := list(self._pages.values())):
            for page in pages:
                page.close(1000)
            await asyncio.wait([page.sending for page in pages])
        os._exit(0)  # A tidy shutdown would wait for every browser.

    def _admit(self) -> Any:
        """The oldest strangers make room, so that idle connections cannot shut the operator out."""
        handlers = self._runner.server
        assert handlers is not None
        known = {page.transport for page in self._pages.values()}
        strangers = [c.transport for c in handlers.connections if c.transport not in known]
        for transport in [each for each in strangers if each][: -limits.MAX_STRANGERS]:
            transport.abort()
        return handlers()

    @web.middleware
    async def _guard(self, request: web.Request, handler: Any) -> web.StreamResponse:
        """Another Host is a site whose name was pointed at this computer: DNS rebinding."""
        host = request.headers.get("Host")
        own = f"http://{host}"
        if host not in self._hosts or request.headers.get("Origin", own) != own:
            raise web.HTTPForbidden(text="Use the address that the command printed.")
        return await handler(request)

    async def _add_headers(self, _: web.Request, response: web.StreamResponse) -> None:
        sockets = " ".join(f"ws://{host}" for host in self._hosts)
        response.headers.update(_HEADERS)
        policy = f"{_PAGE_POLICY}; connect-src {sockets}"
        response.headers.setdefault("Content-Security-Policy", policy)

    async def _file(self, request: web.Request) -> web.Response:
        if (name := request.match_info.get("name", "index.html")) not in self._files:
            raise web.HTTPNotFound
        kind = _TYPES[Path(name).suffix]
        return web.Response(body=self._files[name], content_type=kind, charset="utf-8")

    async def _report(self, request: web.Request) -> web.StreamResponse:
        """Each has a secret key of its own, so that a link to it cannot steer the session."""
        key = next((key for key in self._reports if _same(request.match_info["key"], key)), None)
        if key is None:
            raise web.HTTPNotFound
        linked = request.match_info.get("linked")
        try:
            body = await asyncio.to_thread(_read_report, self._reports[key], key, linked)
        except OSError as error:
            raise web.HTTPNotFound(text=f"The report cannot be read: {error.strerror}.") from None
        headers = {"Content-Security-Policy": _REPORT_POLICY}
        response = web.Response(body=body, content_type="text/html", headers=headers)
        if request.transport:  # The command may end on `opened`, so nothing may be left to send.
            request.transport.set_write_buffer_limits(0)
        await response.prepare(request)
        await response.write_eof()
        self._tell({"opened": key})
        return response

    async def _converse(self, request: web.Request) -> web.WebSocketResponse:
        socket = web.WebSocketResponse(
            timeout=1.0, max_msg_size=limits.MAX_MESSAGE_BYTES + 1, compress=False
        )
        await socket.prepare(request)
        first: dict[str, Any] = {}
        with suppress(asyncio.TimeoutError):
            first = _parsed((await asyncio.wait_for(socket.receive(), limits.SECRET_WAIT_S)).data)
        if not (_same(first.get("secret"), self._secret) and request.transport):
            await socket.close(code=limits.WRONG_SECRET)
            return socket
        if len(self._pages) >= limits.MAX_PAGES:
            # The newcomer always gets in: forgotten tabs must not keep the operator from Stop.
            idlest = min(self._pages, key=lambda name: self._pages[name].last_request_at)
            self._pages.pop(idlest).close(limits.TOO_MANY_PAGES)
        name, page = next(self._names), OpenPage(socket, request.transport, self._kept)
        self._pages[name] = page
        self._tell({"pages": len(self._pages)})
        code = 1001
        try:
            async for message in socket:
                if name in self._pages and not self._pass_on(name, _parsed(message.data)):
                    code = limits.FLOODING
                    page.transport.pause_reading()
                    break
                await asyncio.sleep(0)  # Messages that have piled up would keep others waiting.
        finally:
            self._pages.pop(name, None)
            self._tell({"pages": len(self._pages)})
            page.close(code)
        await page.sending
        return socket

    def _pass_on(self, name: str, request: dict[str, Any]) -> bool:
        """False if the page has been refused too often."""
        page = self._pages[name]
        refusal = page.refusal(request)
        if not refusal and self._tell({"page": name, "request": request}):
            page.unanswered += 1
            page.last_request_at = time.monotonic()
            return True
        number = request["id"] if type(request.get("id")) is int else None
        page.reply(json.dumps({"reply": number, "error": refusal or "The command is busy."}))
        return page.refusals.take()

    async def _beat(self) -> None:
        while True:
            await asyncio.sleep(1)
            for page in self._pages.values():
                page.show("beat", '{"topic":"beat"}')

    def _tell(self, message: dict[str, Any]) -> bool:
        with suppress(queue.Full):
            self._for_parent.put_nowait(message)
            return True
        return False

    def _write_to_parent(self) -> None:
        with suppress(OSError):
            while True:
                sys.stdout.buffer.write(json.dumps(self._for_parent.get()).encode() + b"\n")
                sys.stdout.buffer.flush()

    def _read_parent(self, loop: asyncio.AbstractEventLoop) -> None:
        with suppress(OSError):
            while (line := sys.stdin.buffer.readline()).endswith(b"\n"):
                self._room.acquire()
                loop.call_soon_threadsafe(self._take, *line.decode().rstrip().split("\t"))
        loop.call_soon_threadsafe(self._parent_gone.set)
        time.sleep(_LAST_WORDS_S)
        os._exit(0)

    def _take(self, kind: str, name: str, text: str) -> None:
        self._room.release()
        if kind == "report":
            self._reports[name] = Path(json.loads(text))
        elif kind == "reply" and name in self._pages:
            self._pages[name].unanswered -= 1
            self._pages[name].reply(text)
        elif kind == "topic":
            if name != "traces":
                # A page that comes later gets them in the order in which they were last shown.
                self._kept.pop(name, None)
                self._kept[name] = text
            for page in self._pages.values():
                page.show(name, text)


def _read_report(path: Path, key: str, linked: str | None) -> bytes:
    """Read a report with its links pointed at this server, or a report that it links to."""
    body = path.read_bytes()
    if linked is None:
        return _LINK.sub(lambda link: b'<a href="/report/%s/%s"' % (key.encode(), link[1]), body)
    if linked not in map(unquote, _LINK.findall(body)):
        raise web.HTTPNotFound
    target = (path.parent / linked).resolve()
    if not target.is_relative_to(path.parent.resolve()):
        raise web.HTTPNotFound
    return target.read_bytes()


def _parsed(text: object) -> dict[str, Any]:
    """Parse a JSON object. Anything else gives an empty one."""
    with suppress(ValueError, RecursionError):
        if isinstance(text, str) and isinstance(found := json.loads(text), dict):
            return found
    return {}


def _nests_beyond(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not depth or any(_nests_beyond(item, depth - 1) for item in inner)


def _same(given: object, secret: str) -> bool:
    text = given if isinstance(given, str) else ""
    return hmac.compare_digest(text.encode(errors="replace"), secret.encode())


def main() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if sys.platform == "win32":
        signal.signal(signal.SIGBREAK, signal.SIG_IGN)
    else:
        with suppress(OSError):
            os.nice(_NICENESS)
    # A bad request must not reach the operator's terminal, and a report's key is in its path.
    logging.disable()
    if secret := sys.stdin.buffer.readline().decode().strip():
        asyncio.run(Server(secret).run())


if __name__ == "__main__":
    main()
