"""The console's server, against pages that are wrong, frozen or flooding."""

import math
import os
import re
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from urllib.parse import urljoin

import aiohttp
import numpy as np
import psutil
import pytest

from scripts.console import limits
from scripts.console.console import Console
from scripts.report.page import Links, Page, Section, write_page
from tests.console_client import Client
from tests.support import wait_for


@pytest.fixture(scope="module")
def console():
    with Console() as console:
        yield console


@pytest.fixture
def client(console):
    console.stop_requested.clear()
    with Client(console.url) as client:
        yield client


def test_it_listens_on_loopback_at_low_priority_and_no_other_process_sees_the_secret(
    console, client
):
    server = psutil.Process(console.server_pid)
    listening = [c.laddr for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
    assert listening == [("127.0.0.1", client.port)]
    assert server.nice() > psutil.Process().nice() or server.nice() == 19
    assert client.secret not in f"{server.cmdline()} {server.environ()} {os.environ}"
    for stop in (signal.SIGINT, signal.SIGHUP):
        server.send_signal(stop)
    assert client.page().ask("pause")["error"] == "No session is running."


@pytest.mark.parametrize(
    "first", [{"secret": "wrong"}, {"secret": None}, {"secret": "\ud800"}, "[", "[" * 4000]
)
def test_a_page_without_the_secret_hears_nothing(client, first):
    page = client.page(first)
    assert page.closed_with() == limits.WRONG_SECRET and not page.heard


def test_a_request_in_place_of_the_secret_does_nothing(console, client):
    assert client.page({"id": 1, "do": "stop"}).closed_with() == limits.WRONG_SECRET
    assert client.page().ask("pause") and not console.stop_requested.is_set()


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://site.invalid"},
        {"Origin": "null"},
        {"Origin": "http://127.0.0.1"},
        {"Host": "site.invalid:PORT"},
        {"Host": "site.invalid:PORT", "Origin": "http://site.invalid:PORT"},
    ],
)
def test_other_origins_and_hosts_are_refused_even_with_the_secret(client, headers):
    headers = {name: text.replace("PORT", str(client.port)) for name, text in headers.items()}
    assert client.get("/", **headers)[0] == 403
    with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
        client.page(**headers)


def test_only_its_own_files_are_served_under_a_strict_policy(client):
    status, headers, body = client.get("/", Origin=client.address)
    policy = headers["Content-Security-Policy"]
    assert status == 200 and b"<html" in body and client.secret.encode() not in body
    assert "default-src 'none'" in policy and "frame-ancestors 'none'" in policy
    assert "unsafe" not in policy and headers["X-Frame-Options"] == "DENY"
    assert client.get("/static/main.js")[1]["Content-Type"].startswith("text/javascript")
    for path in ("/server.py", "/static/..%2Fserver.py", "/static/../server.py", "/report/"):
        assert client.get(path)[0] == 404


def test_a_report_leads_to_the_reports_that_it_links_to_and_no_others(tmp_path):
    for name in ("run1_rôle a", "unlinked"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "report.html").write_text("<p>Session</p>")
    links = Links([("Session", "run1_rôle a/report.html")])
    write_page(Page("Subject", "", [], [], [Section("", [links])]), tmp_path / "report.html")
    with Console() as console, Client(console.url) as client:
        console.offer_report("Subject", tmp_path / "report.html")
        url = client.page().until("reports")[0]["url"]
        (link,) = re.findall(r'<a href="([^"]+)"', client.get(url)[2].decode())
        status, headers, body = client.get(urljoin(url, link))
        assert (status, body) == (200, b"<p>Session</p>")
        assert "sandbox" in headers["Content-Security-Policy"]
        assert client.get(f"{url}/unlinked/report.html")[0] == 404


def test_a_report_has_its_own_key_and_a_sandbox_and_the_end_waits_for_it(console, client, tmp_path):
    (path := tmp_path / "a\tb.html").write_text("<p>Result</p>")
    console.offer_report("<b>First</b>", path)
    page = client.page()
    ((title, url),) = [entry.values() for entry in page.until("reports")]
    assert title == "<b>First</b>" and client.secret not in url
    assert client.page({"secret": url.rpartition("/")[2]}).closed_with() == limits.WRONG_SECRET
    for other in (url[:-1], f"/report/{client.secret}", f"{url}/x"):
        assert client.get(other)[0] == 404
    page.ask("pause")
    with ThreadPoolExecutor() as pool:
        waiting = pool.submit(console.wait_for_reader, unattended=True)
        page.ask("pause")
        assert not waiting.done()
        status, headers, body = client.get(url)
        waiting.result(60)
    assert (status, body) == (200, b"<p>Result</p>")
    assert headers["Content-Security-Policy"].endswith("; sandbox")
    path.unlink()
    assert client.get(url)[0] == 404


def test_a_late_page_gets_the_newest_of_each_topic_but_traces(console, client):
    console.show("traces", {"old": 1})
    for value in (1, np.array([math.nan, 2])):
        console.show("check", {"value": value, "also": (math.inf,)})
    console.warn("Railed")
    console.warn("Railed")
    client.page().until("warnings", lambda found: found[0]["count"] == 2)
    page = client.page()
    assert page.until("check") == {"value": [None, 2], "also": [None]}
    assert page.ask("pause") and "traces" not in page.topics


def test_a_question_takes_only_its_own_answers(console, client):
    page = client.page()
    with ThreadPoolExecutor() as pool:
        asking = pool.submit(console.ask, "Ready?", "", ["run", "skip"])
        number = page.until("question")["id"]
        assert "no longer open" in page.ask("answer", question=number + 1, answer="run")["error"]
        assert "run, skip" in page.ask("answer", question=number, answer=["run"])["error"]
        assert "ok" in page.ask("answer", question=number, answer="skip")
        assert asking.result(60) == "skip"
    assert console.ask("Again?", "", ["run"], lambda: True) is None


def test_messages_have_limits(client):
    page = client.page()
    assert "nest" in page.ask("set", values=[[[[[[1]]]]]])["error"]
    assert "No session" in page.ask("set", values=[[[[[1]]]]])["error"]
    for bad in ("[" * 5000, "7", '{"id": true, "do": "stop"}', '{"id": NaN, "do": []}'):
        page.send(bad)
        assert "JSON object" in page.reply(None)["error"]
    assert "No session" in page.ask("mark", text="x" * (limits.MAX_MESSAGE_BYTES - 50))["error"]
    page.post("mark", text="x" * limits.MAX_MESSAGE_BYTES)
    assert page.closed_with() == aiohttp.WSCloseCode.MESSAGE_TOO_BIG


def test_stop_and_pause_pass_slow_commands_and_a_flood_is_cut_off(console, client, monkeypatch):
    class Stuck:
        def handle(self, request):
            heard.append(request["do"])
            assert request["do"] != "mark" or ticked.wait(90)
            return {}

    heard, ticked = [], threading.Event()
    monkeypatch.setattr(console, "_live", Stuck())
    page, flooder = client.page(), client.page()
    try:
        numbers = [page.post("mark") for _ in range(2 * limits.BURST)]
        assert "still waiting" in page.reply(numbers[limits.MAX_UNANSWERED])["error"]
        with suppress(OSError):
            for _ in range(20 * limits.MAX_REFUSALS):
                flooder.post("mark")
        assert flooder.closed_with() in (limits.FLOODING, aiohttp.WSCloseCode.ABNORMAL_CLOSURE)
        assert "ok" in page.ask("pause") and "ok" in page.ask("stop")
        assert sorted(heard) == ["mark", "pause", "stop"]
        assert any("a second" in reply["error"] for reply in page.replies.values())
    finally:
        ticked.set()
    assert "ok" in page.reply(numbers[limits.MAX_UNANSWERED - 1])


def test_idle_pages_and_connections_cannot_shut_the_operator_out(console, client):
    pages = []
    for _ in range(limits.MAX_PAGES):
        pages.append(client.page())
        pages[-1].ask("pause")
    with ExitStack() as stack:
        address = ("127.0.0.1", client.port)
        idle = []
        for _ in range(4):
            idle += [stack.enter_context(socket.create_connection(address, 60)) for _ in range(40)]
            pages[-1].ask("pause")
        assert "ok" in client.page().ask("stop") and console.stop_requested.is_set()
        with suppress(ConnectionResetError):
            assert idle[0].recv(1) == b""
    assert pages[0].closed_with() == limits.TOO_MANY_PAGES
    assert pages[1].ask("pause")


def test_a_frozen_page_costs_bounded_memory(console, client):
    server, reader = psutil.Process(console.server_pid), client.page()
    with Client(console.url) as other:
        other.page().ask("pause")  # Its loop never runs again, so it reads nothing.
        before, bulk = server.memory_info().rss, "x" * 200_000
        for number in range(300):
            console.show("traces", [number, bulk])
            reader.until("traces", lambda data, number=number: data[0] == number)
            reader.heard.clear()
        assert server.memory_info().rss - before < 20e6  # Of the 60 MB that were sent.


def test_a_frozen_or_dead_server_holds_nothing_up(capsys):
    with Console() as console:
        server = psutil.Process(console.server_pid)
        server.suspend()
        for _ in range(100):
            console.show("traces", "x" * 100_000)
        server.kill()
        assert console.ask("Ready?", "", ["run"]) is None
        wait_for(lambda: "server has died" in capsys.readouterr().err)
