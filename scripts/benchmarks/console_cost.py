"""What the web console costs, and what a flood does: python -m scripts.benchmarks.console_cost"""

import argparse
import asyncio
import itertools
import multiprocessing
import os
import tempfile
import time
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import aiohttp

from main.support.errors import SynaptickError, import_extra
from modules.channels import OPENBCI_CHANNELS
from scripts.benchmarks.survey import print_row
from scripts.report.printing import plain_errors

_SETTLE_S = 3.0
_FLOODERS = 4
_ROWS = ("AF", "F", "FC", "C", "CP", "P", "PO")
_GRID = [f"{row}{column}" for column in ("z", *range(1, 9)) for row in _ROWS]
_MANY = list(dict.fromkeys([*OPENBCI_CHANNELS, *_GRID]))[:64]
_HEADINGS = (
    *("session         ", "server, %", "parent, %", "EEG drawn, %"),
    *("worst lag, s", "late ticks", "Stop, ms", "flood, requests"),
)


@dataclass(frozen=True)
class Case:
    settings: tuple[str, ...] = ()
    flood: bool = False


CASES = {
    "16-channels": Case(),
    "64-channels-1kHz": Case((f"UpdateEEG.channels={_MANY}", "UpdateEEG.rate_hz=1000")),
    "16-and-a-flood": Case(flood=True),
}


async def _open(client: aiohttp.ClientSession, url: str) -> Any:
    address, secret = url.split("#")
    page = await client.ws_connect(f"{address}ws")
    await page.send_json({"secret": secret})
    return page


async def _watch(url: str, seconds: float, pids: Sequence[int]) -> list[str]:
    """Start the session, read like a page for `seconds`, and stop it. Returns the row's figures."""
    processes = [import_extra("psutil", "bench").Process(pid) for pid in pids]
    readings: list[tuple[float, list[float], dict[str, Any]]] = []
    traces: list[tuple[float, float, float]] = []
    async with aiohttp.ClientSession() as client:
        page = await _open(client, url)
        async for message in page:
            topic, data = (said := message.json()).get("topic"), said.get("data")
            now = time.perf_counter()
            if topic == "traces" and readings:
                length_s = len(data["low"][0]) * data["step_s"]
                traces.append((now, data["start_s"], length_s))
            elif topic == "status" and data and data["state"] == "waiting":
                await page.send_json({"id": 0, "do": "start"})
            elif topic == "status" and data and data["seconds"] >= _SETTLE_S:
                readings.append((now, [sum(p.cpu_times()[:2]) for p in processes], data))
                if now - readings[0][0] >= seconds:
                    break
        else:
            raise SynaptickError("The session ended before it had been measured.")
        asked = time.perf_counter()
        await page.send_json({"id": 1, "do": "stop"})
        while (await page.receive_json()).get("reply") != 1:
            pass
        stop_ms = 1e3 * (time.perf_counter() - asked)
    (began, before, first), (ended, after, last) = readings[0], readings[-1]
    drawn = sum(length for *_, length in traces) / (sum(traces[-1][1:]) - traces[0][1])
    # Against the quickest delivery, since the page does not have the session's clock.
    delays = [now - start - length for now, start, length in traces]
    return [
        *(f"{100 * (b - a) / (ended - began):.1f}" for a, b in zip(before, after, strict=True)),
        f"{100 * drawn:.1f}",
        f"{max(delays) - min(delays):.2f}",
        f"{last['late_ticks'] - first['late_ticks']}",
        f"{stop_ms:.0f}",
    ]


async def _flood(url: str) -> int:
    """Pages that send notes as fast as they can and come straight back, and one that is frozen.

    Returns how many they sent.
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


def _run(client: Any, *arguments: Any) -> Any:
    return asyncio.run(client(*arguments))


def measure(case: Case, seconds: float) -> list[str]:
    """Run the demo's model with this process as its parent, and the pages in other processes."""
    from main.run import RunOptions, run_session
    from main.support.locations import BUNDLED_MODELS
    from scripts.console.console import Console

    with (
        tempfile.TemporaryDirectory() as scratch,
        ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pages,
        Console() as console,
    ):
        row = pages.submit(_run, _watch, console.url, seconds, (console.server_pid, os.getpid()))
        flood = pages.submit(_run, _flood, console.url) if case.flood else None
        options = console.attached(RunOptions(seconds + 60, out=Path(scratch, "session")))
        result = run_session(BUNDLED_MODELS / "demo/closed_loop", case.settings, options)
        if result.error:
            raise SynaptickError(result.error)
    return [*row.result(), f"{flood.result() if flood else 0:,}"]


def survey(names: Sequence[str], seconds: float) -> None:
    rows = [(name, *measure(CASES[name], seconds)) for name in names]
    print(f"Each watched for {seconds:g} s by one page. CPU time is in % of a core.")
    for row in (_HEADINGS, *rows):
        print_row(_HEADINGS, row)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--sessions", nargs="+", choices=list(CASES), default=list(CASES))
    parser.add_argument("--seconds", type=float, default=20, help="how long to watch each")
    given = parser.parse_args()
    if not 1 <= given.seconds <= 3600:
        parser.error("--seconds must be from 1 to 3600.")
    with plain_errors():
        survey(given.sessions, given.seconds)
