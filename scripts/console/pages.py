"""The server's end of one open page: what waits to be sent to it, and what it may ask."""

import asyncio
import json
import time
from contextlib import suppress
from typing import Any

from aiohttp import web

from scripts.console import limits
from scripts.console.outbox import Outbox

_REPLIES_HELD = 256
_GOODBYE_S = 1.0


class Allowance:
    """A token bucket."""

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
    """It holds only the newest of each topic, so one that never reads costs bounded memory."""

    def __init__(self, socket: web.WebSocketResponse, transport: Any, kept: dict[str, str]) -> None:
        self.transport = transport
        self.last_request_at = time.monotonic()
        self.unanswered = 0
        self.refusals = Allowance(limits.REQUESTS_PER_S, limits.MAX_REFUSALS)
        self._socket = socket
        self._outbox = Outbox(_REPLIES_HELD)
        for topic, text in kept.items():
            self._outbox.show(topic, text)
        self._ordinary = Allowance(limits.REQUESTS_PER_S, limits.BURST)
        self._urgent = Allowance(limits.REQUESTS_PER_S, limits.BURST)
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
        """After what is waiting has been sent, or in a moment if the page does not take it."""
        self._close_code = code
        self._news.set()
        asyncio.get_running_loop().call_later(_GOODBYE_S, self.transport.abort)

    def refusal(self, request: dict[str, Any]) -> str | None:
        """Why a request is not passed on to the parent, if it is not."""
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


def parsed(text: object) -> dict[str, Any]:
    """Empty unless it is a JSON object."""
    with suppress(ValueError, RecursionError):
        if isinstance(text, str) and isinstance(found := json.loads(text), dict):
            return found
    return {}


def _nests_beyond(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    inner = value.values() if isinstance(value, dict) else value
    return not depth or any(_nests_beyond(item, depth - 1) for item in inner)
