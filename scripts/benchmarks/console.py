"""What the web console costs, also while pages flood it."""

import asyncio
import itertools
import multiprocessing
import os
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from typing import Any

import aiohttp
import psutil

from main.run import RunOptions, run_session
from main.support.errors import SynaptickError
from main.support.locations import BUNDLED_MODELS
from modules.channels import OPENBCI_CHANNELS
from scripts.benchmarks.cases import ConsoleCostOptions
from scripts.benchmarks.survey import Row, scratch_folder
from scripts.console.console import Console

_SETTLE_S = 3.0
_FLOODERS = 4
_ROWS = ("AF", "F", "FC", "C", "CP", "P", "PO")
_GRID = [f"{row}{column}" for column in ("z", *range(1, 9)) for row in _ROWS]
_MANY = list(dict.fromkeys([*OPENBCI_CHANNELS, *_GRID]))[:64]
_LARGE_SETTINGS = (f"UpdateEEG.channels={_MANY}", "UpdateEEG.rate_hz=1000")


def console_cost(options: ConsoleCostOptions) -> Iterator[Row]:
    """Run the demo's model with this process as its parent, and the pages in other processes."""
    for name in options.sessions:
        with (
            scratch_folder() as scratch,
            ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pages,
            Console() as console,
        ):
            pids = (console.server_pid, os.getpid())
            figures = pages.submit(_run, _read_as_a_page, console.url, options.seconds, pids)
            flood = pages.submit(_run, _flood, console.url) if name == "flooded" else None
            run = console.attached(RunOptions(options.seconds + 60, out=scratch / "session"))
            settings = _LARGE_SETTINGS if name == "large" else ()
            if error := run_session(BUNDLED_MODELS / "demo/closed_loop", settings, run).error:
                raise SynaptickError(error)
        yield {"session": name, **figures.result(), "flood_notes": flood.result() if flood else 0}


def _run(client: Any, *arguments: Any) -> Any:
    return asyncio.run(client(*arguments))


async def _open(client: aiohttp.ClientSession, url: str) -> Any:
    address, secret = url.split("#")
    page = await client.ws_connect(f"{address}ws")
    await page.send_json({"secret": secret})
    return page


async def _read_as_a_page(url: str, seconds: float, pids: Sequence[int]) -> Row:
    """Start the session, read for `seconds`, and stop it. `pids` are the server and the parent."""
    processes = [psutil.Process(pid) for pid in pids]
    readings: list[tuple[float, list[float], int]] = []
    delays_s = []
    async with aiohttp.ClientSession() as client:
        page = await _open(client, url)
        async for message in page:
            now, said = time.perf_counter(), message.json()
            topic, data = said.get("topic"), said.get("data")
            if topic == "traces" and readings:
                delays_s.append(now - data["start_s"] - len(data["low"][0]) * data["step_s"])
            elif topic == "status" and data and data["state"] == "waiting":
                await page.send_json({"id": 0, "do": "start"})
            elif topic == "status" and data and data["seconds"] >= _SETTLE_S:
                cpu_s = [sum(process.cpu_times()[:2]) for process in processes]
                readings.append((now, cpu_s, data["late_ticks"]))
                if now - readings[0][0] >= seconds:
                    break
        else:
            raise SynaptickError("The session ended before it had been measured.")
        await page.send_json({"id": 1, "do": "stop"})
        while (await page.receive_json()).get("reply") != 1:
            pass
    (began, cpu_before, late_before), (ended, cpu_after, late_after) = readings[0], readings[-1]
    return {
        "server_percent": 100 * (cpu_after[0] - cpu_before[0]) / (ended - began),
        "parent_percent": 100 * (cpu_after[1] - cpu_before[1]) / (ended - began),
        # This is relative to the quickest delivery, since the page lacks the session's clock.
        "worst_lag_s": max(delays_s) - min(delays_s),
        "late_ticks": late_after - late_before,
    }


async def _flood(url: str) -> int:
    """Send notes as fast as possible from pages that reconnect at once, beside a frozen page.

    Returns how many were sent.
    """
    sent = itertools.count()

    async def keep_sending(client: aiohttp.ClientSession) -> None:
        while True:
            page = await _open(client, url)
            with suppress(OSError):
                for n in sent:
                    await page.send_json({"id": n, "do": "mark", "kind": "note", "text": "flood"})
                    await asyncio.sleep(0)
            await page.close()

    async with aiohttp.ClientSession() as client:
        frozen = await _open(client, url)
        flooders = (keep_sending(client) for _ in range(_FLOODERS))
        await asyncio.gather(*flooders, return_exceptions=True)  # Until the server has gone.
        await frozen.close()
    return next(sent)
