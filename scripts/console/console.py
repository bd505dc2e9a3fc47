"""The operator's console, as a command uses it."""

import itertools
import math
import queue
import secrets
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from main.live.session import LiveSession
from main.planning.model import Model
from main.run import RunOptions, run_session
from main.support.errors import InputError, SynaptickError
from modules.analysis.headline import problems
from scripts.console import limits
from scripts.console.feed import SESSION_TOPICS, Feed
from scripts.console.link import ServerLink
from scripts.report.live import report, status_line, summary_of, write_session_report
from scripts.report.printing import copying_warnings, note, warn
from scripts.report.summary import summary_facts, summary_notices

FORGOTTEN_S = 1800.0
"""How long a command that has ended stays for an open page on which nothing happens."""
READING_S = 60.0
"""How long it stays for a report, whose own tab cannot say that it is still open."""
RELOAD_S = 5.0
"""How long a page that has gone may take to come back."""
_WARNINGS_KEPT = 100
_POLL_S = 0.05


class Console:
    """A context manager that serves the console, and prints its address. Any thread may use it.

    The web server is a process of its own, so that no browser can take this one's time.
    """

    def __init__(self) -> None:
        self.url = ""
        self.alive = False
        """False once the server has died. The other methods then do nothing, and never wait."""
        self.stop_requested = threading.Event()
        """Set by the page's Stop when no session is running. Whoever acts on it clears it."""
        self._live: LiveSession | None = None
        self._lock = threading.Lock()
        self._numbers = itertools.count(1)
        self._question: dict[str, Any] | None = None
        self._answers: dict[int, str] = {}
        self._warnings: dict[str, dict[str, Any]] = {}
        self._reports: dict[str, tuple[str, Path]] = {}
        self._report_read_at = self._pages_changed_at = -math.inf
        self._pages = 0
        self._slow: queue.Queue[Any] = queue.Queue(limits.MAX_PAGES * limits.MAX_UNANSWERED)
        self._worker = threading.Thread(target=self._carry_out_slow_requests, daemon=True)

    def __enter__(self) -> "Console":
        secret = secrets.token_urlsafe(24)
        with ExitStack() as stack:
            self.alive = True
            self._link = ServerLink(secret, self._receive, self._lose_server)
            stack.callback(self._link.close)
            self.url = f"http://127.0.0.1:{self._link.await_port()}/#{secret}"
            self._worker.start()
            stack.callback(self._slow.put, None)
            stack.enter_context(copying_warnings(self.warn))
            self.show("session", None)
            note(f"Console: {self.url}")
            self._cleanup = stack.pop_all()
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        cause = f" {error}" if isinstance(error, SynaptickError) else ""
        newest = [f" The report is in {path}" for _, path in self._reports.values()][-1:]
        with self._cleanup:
            self.show("closed", {"message": f"The command has ended.{cause}{''.join(newest)}"})

    @property
    def server_pid(self) -> int:
        return self._link.process.pid

    def attached(self, options: RunOptions) -> RunOptions:
        """Return `options` for a session that the page shows, steers and starts.

        Apply it last: `status_line` replaces `on_warning`.
        """

        def pass_on(warning: str) -> None:
            if options.on_warning is not warn:  # That one tells the page itself.
                self.warn(warning)
            options.on_warning(warning)

        @contextmanager
        def on_start(live: LiveSession) -> Iterator[None]:
            with ExitStack() as stack:
                if options.on_start:
                    stack.enter_context(options.on_start(live))
                stack.enter_context(self._following(live, options))
                yield

        return replace(options, on_start=on_start, on_warning=pass_on, wait_for_start=self.alive)

    def show(self, topic: str, data: Any) -> None:
        """Send a topic's newest data to every page, including later ones. It never blocks."""
        self._link.send("topic", topic, {"topic": topic, "data": data})

    def show_summary(self, summary: dict[str, Any]) -> None:
        """Show what the terminal prints at a session's end."""
        rows = [("Problem", text) for text in problems(summary)]
        rows += [("Note", text) for text in summary_notices(summary)]
        rows += summary_facts(summary).lines()
        rows += [("Recorded in", summary["session"])] if summary["session"] else []
        failure = problems(summary)[0] if summary["status"] == "failed" else None
        title = f"Session {summary['status']}"
        self.show("summary", {"title": title, "rows": rows, "failure": failure})

    def ask(
        self,
        title: str,
        text: str,
        answers: Sequence[str],
        should_give_up: Callable[[], bool] = lambda: False,
        has_default: bool = True,
        until: float | None = None,
    ) -> str | None:
        """Wait for one of `answers`. None if `should_give_up`, or if the server has died.

        If it `has_default`, Enter gives the first. The page counts down to the time `until`.
        """
        number = next(self._numbers)
        self._question = {"id": number, "title": title, "text": text, "answers": list(answers)}
        self.show("question", self._question | {"has_default": has_default, "until": until})
        try:
            while number not in self._answers and self.alive and not should_give_up():
                time.sleep(_POLL_S)
        finally:
            self._question = None
            self.show("question", None)
        return self._answers.get(number)

    def offer_report(self, title: str, path: Path) -> None:
        """Let the page open this HTML file. One that is offered again moves to the list's end."""
        path = path.absolute()
        with self._lock:
            known = (key for key, (_, offered) in self._reports.items() if offered == path)
            key = next(known, secrets.token_urlsafe(24))
            self._reports.pop(key, None)
            self._reports[key] = title, path
            self._link.send("report", key, str(path))
            listed = [{"title": t, "url": f"/report/{k}"} for k, (t, _) in self._reports.items()]
            self.show("reports", listed)

    def wait_for_reader(self, unattended: bool = False) -> None:
        """Before the command ends, keep the page and its reports there while someone looks.

        The page's Close and Ctrl-C end the wait. If a program waits for the command's result
        (`unattended`), it lasts only until the report has been read, or `READING_S` at most.
        """
        ended_at = time.monotonic()

        def deadline() -> float:
            read_at, changed_at = self._report_read_at, self._pages_changed_at
            if unattended and read_at > -math.inf:
                return min(read_at + RELOAD_S, ended_at + READING_S)
            if not self._pages:
                return max(changed_at + RELOAD_S, read_at + READING_S)
            if unattended:
                return ended_at + READING_S
            return max(ended_at, changed_at, read_at) + FORGOTTEN_S

        def is_wanted() -> bool:
            return self.alive and time.monotonic() < deadline()

        if not is_wanted():
            return
        self.stop_requested.clear()
        self.show("ended", True)
        note("The console stays for you to read the results. Its Close button or Ctrl-C ends it.")
        with suppress(KeyboardInterrupt):
            while is_wanted() and not self.stop_requested.is_set():
                time.sleep(_POLL_S)

    def warn(self, text: str, good: bool = False) -> None:
        """Add to the page's warnings. One that repeats is counted. `good` is the end of a fault."""
        with self._lock:
            count = self._warnings.pop(text, {"count": 0})["count"] + 1
            self._warnings[text] = {"time": time.strftime("%H:%M:%S"), "text": text, "count": count}
            self._warnings[text]["good"] = good
            self._warnings = dict(list(self._warnings.items())[-_WARNINGS_KEPT:])
            self.show("warnings", list(self._warnings.values()))

    @contextmanager
    def _following(self, live: LiveSession, options: RunOptions) -> Iterator[None]:
        for screen in _screens(live):
            if getattr(screen, "operator_view", False):
                screen.operator_view = False
        self.show("summary", None)
        feed = Feed(
            live,
            self.show,
            partial(self.warn, good=True),
            next(self._numbers),
            options.seconds,
            options.blinded,
        )
        over = threading.Event()
        # The thread that supervises a session keeps off the loop's core.
        leader = threading.get_native_id()

        def keep_feeding() -> None:
            try:
                observe = live.watch(feed)
                while not over.wait(feed.interval_s) and self.alive:
                    self._link.share_cores(leader, threading.current_thread(), self._worker)
                    observe()
                observe()
                self._link.share_cores(leader, self._worker)
            except Exception as error:
                warn(f"The console can no longer show this session: {error!r}.")

        thread = threading.Thread(target=keep_feeding, daemon=True)
        self._live = live
        if not self.alive:
            self._leave_unattended(live)
        if self.stop_requested.is_set():  # It came while the model was being read.
            self.stop_requested.clear()
            live.stop()
        thread.start()
        try:
            yield
        finally:
            over.set()
            thread.join()
            self._live = None
            for topic in SESSION_TOPICS:
                self.show(topic, None)

    def _receive(self, message: dict[str, Any]) -> None:
        if "pages" in message:
            self._pages_changed_at, self._pages = time.monotonic(), message["pages"]
        elif "opened" in message:
            self._report_read_at = time.monotonic()
        elif (request := message["request"])["do"] in limits.URGENT:
            self._reply(message["page"], request, self._live)
        else:
            try:
                self._slow.put_nowait((message["page"], request, self._live))
            except queue.Full:
                busy = {"reply": request["id"], "error": "Too many requests are waiting."}
                self._link.send("reply", message["page"], busy)

    def _carry_out_slow_requests(self) -> None:
        """Carry out changes and marks, in a thread of their own because each waits for a tick."""
        while job := self._slow.get():
            self._reply(*job)

    def _reply(self, page: str, request: dict[str, Any], live: LiveSession | None) -> None:
        outcome: dict[str, Any]
        try:
            outcome = {"ok": self._carry_out(request, live)}
        except SynaptickError as error:
            outcome = {"error": str(error)}
        except Exception as error:  # No request may end the thread that hears Stop.
            outcome = {"error": f"Unexpected {type(error).__name__}: {error}."}
        self._link.send("reply", page, {"reply": request["id"]} | outcome)

    def _carry_out(self, request: dict[str, Any], live: LiveSession | None) -> dict[str, Any]:
        if request["do"] == "answer":
            question = self._question
            if not question or request.get("question") != question["id"]:
                raise InputError("That question is no longer open.")
            if (answer := request.get("answer")) not in question["answers"]:
                raise InputError(f"The answer is one of {', '.join(question['answers'])}.")
            if self._answers.setdefault(question["id"], str(answer)) != answer:
                raise InputError("That question has been answered on another page.")
            return {}
        if live:
            return live.handle(request)
        if request["do"] != "stop":
            raise InputError("No session is running.")
        self.stop_requested.set()
        return {}

    def _lose_server(self) -> None:
        self.alive = False
        warn("The console's server has died, so its page can no longer show or steer anything.")
        if live := self._live:
            self._leave_unattended(live)

    def _leave_unattended(self, live: LiveSession) -> None:
        if not live.leave_unattended():
            return
        if _screens(live):
            warn("The session is paused. Space in its window goes on, and Ctrl-C stops it.")
        else:
            warn("Nothing can end the session's pause now, so it stops.")
            live.stop()


def _screens(live: LiveSession) -> list[Any]:
    return [n.module for n in live.graph.nodes if getattr(n.module, "needs_screen", False)]


def run_with_console(model: Model, options: RunOptions, as_json: bool) -> None:
    """Run a session from the console, and give its summary there and in the terminal."""
    with Console() as console:
        note("Open that address in a browser, and press Start there.")
        with status_line(options) as watched:
            result = run_session(model, options=console.attached(watched))
        summary = summary_of(result)
        console.show_summary(summary)
        summary["report"] = write_session_report(result.folder) if result.folder else None
        if summary["report"]:
            console.offer_report("This session's report", Path(summary["report"]))
        try:
            report(summary, as_json)
        finally:  # The report of a session that failed is wanted most.
            console.wait_for_reader(unattended=as_json)
