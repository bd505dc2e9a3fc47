"""A page of the web console without a browser."""

import asyncio
import itertools
import time

import aiohttp


class Client:
    """A blocking aiohttp client of the console at `url`."""

    def __init__(self, url):
        self.address, self.secret = url.split("/#")
        self.port = int(self.address.rpartition(":")[2])
        self._loop = asyncio.new_event_loop()
        self._pages = []
        self.http = self.run(self._session())

    async def _session(self):
        return aiohttp.ClientSession()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for page in self._pages:
            self.run(page.socket.close())
        self.run(self.http.close())
        self.run(asyncio.sleep(0))
        self._loop.close()

    def run(self, work):
        async def finish():
            return await asyncio.wait_for(work, 90)

        return self._loop.run_until_complete(finish())

    def get(self, path, **headers):
        async def fetch():
            async with self.http.get(self.address + path, headers=headers) as response:
                return response.status, response.headers, await response.read()

        return self.run(fetch())

    def page(self, first=None, **headers):
        socket = self.run(self.http.ws_connect(f"{self.address}/ws", headers=headers))
        self._pages.append(page := Page(self, socket))
        page.send({"secret": self.secret} if first is None else first)
        return page


class Page:
    def __init__(self, client, socket):
        self._run, self.socket = client.run, socket
        self._numbers = itertools.count(1)
        self.topics, self.replies, self.heard = {}, {}, []
        self._close_code = None

    def send(self, message):
        send = self.socket.send_str if isinstance(message, str) else self.socket.send_json
        self._run(send(message))

    def hear(self):
        """False once the connection has closed."""
        message = self._run(self.socket.receive())
        if message.type is not aiohttp.WSMsgType.TEXT:
            if message.type is aiohttp.WSMsgType.CLOSE:
                self._close_code = message.data
            return False
        self.heard.append(said := message.json())
        if "reply" in said:
            self.replies[said["reply"]] = said
        else:
            self.topics[said["topic"]] = said.get("data")
        return True

    def until(self, topic, wanted=bool):
        deadline = time.monotonic() + 90
        while not (self.topics.get(topic) is not None and wanted(self.topics[topic])):
            assert time.monotonic() < deadline and self.hear(), self.topics.get(topic)
        return self.topics[topic]

    def post(self, do, **rest):
        self.send({"id": (number := next(self._numbers)), "do": do, **rest})
        return number

    def reply(self, number):
        while number not in self.replies:
            assert self.hear(), f"closed with {self.socket.close_code}"
        return self.replies.pop(number)

    def ask(self, do, **rest):
        return self.reply(self.post(do, **rest))

    def closed_with(self):
        while self.hear():
            pass
        return self._close_code or self.socket.close_code
