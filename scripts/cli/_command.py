"""What makes a function a command: `--debug`, plain errors, and the exit status."""

import functools
import inspect
import logging
import sys
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, redirect_stdout
from typing import Annotated, Any

import typer

from main.support.choices import choices
from main.support.compiling import compile_notice
from main.support.errors import InputError, SynaptickError
from main.support.garbage import collect_sparingly
from main.support.standard_streams import protect_standard_streams
from main.support.system import sharpen_waits
from scripts.report.printing import (
    FAILED,
    json_destination,
    note,
    notes,
    print_json,
    report_error,
    warn,
)

BAD_INPUT = 2
_DEBUG = inspect.Parameter(
    "debug",
    inspect.Parameter.KEYWORD_ONLY,
    default=False,
    annotation=Annotated[bool, typer.Option("--debug", help="Show tracebacks.")],
)


def command(function: Callable[..., None]) -> Callable[..., None]:
    """Give a command `--debug`, plain errors, and a standard output that `--json` has to itself."""

    @functools.wraps(function)
    def guarded(*args: Any, debug: bool = False, **kwargs: Any) -> None:
        sharpen_waits()
        compile_notice.say = note
        as_json = kwargs.get("as_json", False)
        json_destination[:] = [sys.stdout] if as_json else []
        try:
            with redirect_stdout(sys.stderr) if as_json else nullcontext(), _early_warnings():
                function(*args, **kwargs)
        except (typer.Exit, typer.Abort, typer.BadParameter):
            raise
        except KeyboardInterrupt:
            notes.print("Stopped.")
            _answer_if_unanswered({"status": "stopped"})
        except Exception as error:
            if debug:
                traceback.print_exc()
            message = _explain(error)
            report_error(message)
            _answer_if_unanswered({"error": message})
            raise typer.Exit(_exit_status(error)) from None

    signature = inspect.signature(function)
    parameters = [*signature.parameters.values(), _DEBUG]
    vars(guarded)["__signature__"] = signature.replace(parameters=parameters)
    guarded.__annotations__ = {**function.__annotations__, "debug": _DEBUG.annotation}
    return guarded


def run_as_script(function: Callable[..., None]) -> None:
    """Run one command as the whole program, for `python scripts/NAME.py`."""
    collect_sparingly()
    protect_standard_streams()
    app = typer.Typer(add_completion=False, rich_markup_mode=None, pretty_exceptions_enable=False)
    app.command(context_settings={"help_option_names": ["-h", "--help"]})(function)
    app()


@contextmanager
def plain_errors() -> Iterator[None]:
    """A command's messages and exit status, for a developer's script that is not one."""
    try:
        yield
    except SynaptickError as error:
        report_error(str(error))
        sys.exit(_exit_status(error))


def _exit_status(error: Exception) -> int:
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def _answer_if_unanswered(result: dict[str, Any]) -> None:
    if json_destination:
        print_json(result)


def _explain(error: Exception) -> str:
    if isinstance(error, SynaptickError):
        return str(error)
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return f"Unexpected {type(error).__name__}: {error}. Run with --debug for the traceback."


@contextmanager
def _early_warnings() -> Iterator[None]:
    """What modules say while they are prepared, before there is a log to say it in."""

    said: set[str] = set()

    class Relay(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            if (message := record.getMessage()) in said:
                return
            said.add(message)
            if record.levelno >= logging.WARNING:
                warn(message)
            elif record.name == choices.name:
                notes.print(message)

    previous, logging.lastResort = logging.lastResort, Relay(logging.INFO)
    try:
        yield
    finally:
        logging.lastResort = previous
