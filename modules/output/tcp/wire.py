"""The addresses and the header that both ends of a TCP stream use."""

import re
import socket
from dataclasses import dataclass
from typing import Any

from main.support.binfile import MAX_HEADER_BYTES, Header
from main.support.errors import InputError

DEFAULT_HOST = "127.0.0.1"
DEFAULT_PORT = 7701
LENGTH_BYTES = 2

Connections = dict[str, dict[str, dict[str, Any]]]
"""RASPy's way to give each stream a port: {GROUP: {STREAM: {IP: ..., PORT: ...}}}."""
CONNECTIONS_HELP = "In place of host and port, as in RASPy: {GROUP: {STREAM: {IP, PORT}}}."

_FILE_NAME = re.compile(r"\w[\w .-]*")
_WINDOWS_DEVICE = re.compile(r"(con|prn|aux|nul|com\d|lpt\d) *(\..*)?", re.IGNORECASE)
_MAX_NAME_BYTES = 200


@dataclass(frozen=True)
class Address:
    """A computer and a port."""

    host: str = DEFAULT_HOST
    port: int = DEFAULT_PORT

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    def resolve(self) -> tuple[socket.AddressFamily, Any]:
        """The family and the socket address; IPv4, as in RASPy, if the name has both kinds."""
        if not 0 <= self.port <= 65_535:
            raise InputError(f"{self.port} is not a port. Use a number up to 65535.")
        try:
            found = socket.getaddrinfo(self.host, self.port, type=socket.SOCK_STREAM)
        except (OSError, ValueError) as error:
            raise InputError(
                f"Cannot find the computer '{self.host}'. Give its name or IP address, "
                "without the port."
            ) from error
        family, *_, address = min(found, key=lambda entry: entry[0] != socket.AF_INET)
        return family, address


def routes(connections: Connections) -> list[tuple[str, Address]]:
    """Each stream's name and address."""
    found = []
    for group, streams in connections.items():
        for stream, place in streams.items():
            port = str(place.get("PORT"))
            if place.keys() - {"IP", "PORT"} or not (port.isdecimal() and 0 < int(port) < 65_536):
                raise InputError(
                    f"connections.{group}.{stream} takes IP, and a PORT from 1 to 65535."
                )
            found.append((stream, Address(str(place.get("IP", DEFAULT_HOST)), int(port))))
    return found


def opening(header: Header) -> bytes:
    """The first bytes of a connection: the header's length, then the header."""
    raw = header.encode()
    if len(raw) > MAX_HEADER_BYTES:
        raise InputError(
            f"the header of {header.name}.bin is {len(raw):,} bytes, and a TCP stream allows "
            f"{MAX_HEADER_BYTES:,}. Record fewer signals."
        )
    return len(raw).to_bytes(LENGTH_BYTES, "little") + raw


def accept_header(raw: bytes) -> Header:
    """Decode a header, or raise a ValueError that says why it cannot start a file."""
    if not raw.endswith(b"\n"):
        raise ValueError("it does not start with three header lines")
    try:
        header = Header.decode(raw)
    except UnicodeError:
        raise ValueError("its header is not UTF-8") from None
    name = header.name
    too_long = len(name.encode()) > _MAX_NAME_BYTES
    if too_long or not _FILE_NAME.fullmatch(name) or _WINDOWS_DEVICE.fullmatch(name):
        raise ValueError(f"the stream's name {name[:40]!r} is not a plain file name")
    return header
