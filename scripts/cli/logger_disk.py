"""`synaptick logger_disk`: save the TCP streams of a session that runs on another computer."""

from contextlib import closing
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

from typer import Option

from main.support.errors import InputError
from main.support.stop_signals import stop_request
from scripts.cli._command import command
from scripts.cli._options import JsonFlag, OutOption
from scripts.report.printing import note, print_json, results, warn

_DRAIN_S = 1.0


@command
def logger_disk(
    host: Annotated[
        str,
        Option(
            "--host", metavar="ADDRESS", help="The address to listen on; 0.0.0.0 is every network."
        ),
    ] = "127.0.0.1",
    ports: Annotated[
        list[int] | None,
        Option("--port", metavar="N", help="By default 7701; 0 is any free one. May be repeated."),
    ] = None,
    out: OutOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Receive TCP streams and save each as STREAM.bin, until Ctrl-C."""
    from main.support.locations import OUTPUT_ROOT, require_unused, timestamped
    from modules.output.tcp.receiver import Receiver, listen
    from modules.output.tcp.wire import DEFAULT_PORT, Address

    if out:
        require_unused(out)
    listeners = listen(Address(host, port) for port in ports or [DEFAULT_PORT])
    folder = (out or timestamped(OUTPUT_ROOT, "received")).resolve()
    warnings: list[str] = []

    def on_warning(message: str) -> None:
        warnings.append(message)
        warn(message)

    receiver = Receiver(listeners, folder, on_warning, note)
    addresses = [str(address) for address in receiver.addresses]
    with stop_request() as stop, closing(receiver):
        _create(folder)
        results.print(f"Listening on {', '.join(addresses)}")
        note(f"Saving in {folder}. Ctrl-C ends it.")
        while not stop.is_set():
            receiver.poll()
        receiver.drain(_DRAIN_S)
    if as_json:
        files = [asdict(file) for file in receiver.files]
        found = {"addresses": addresses, "folder": folder, "files": files, "warnings": warnings}
        print_json({"status": "stopped", **found})
    else:
        results.print(f"Files received in {folder}: {len(receiver.files)}")


def _create(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot create the folder {folder}: {error.strerror}.") from error
