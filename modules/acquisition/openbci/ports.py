"""Finding, naming and locking the serial port of OpenBCI's USB dongle. Nothing is sent to it."""

import os
import re
import sys
import tempfile
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from serial.tools import list_ports

from main.support.errors import InputError
from main.support.system import try_lock

_DONGLE_USB_ID = (0x0403, 0x6015)
"""Vendor and product of the dongle's FTDI chip."""
_DEVICES = "/dev"
VIRTUAL_PORT_NAME = "synaptick-virtual-cyton"
"""Only its port tells a virtual board from a real one, whose replies it imitates."""


def find_dongle() -> str:
    """The one serial port that identifies as an OpenBCI dongle."""
    ports = list_ports.comports()
    dongles = sorted(port.device for port in ports if (port.vid, port.pid) == _DONGLE_USB_ID)
    if len(dongles) > 1:
        raise InputError(
            f"More than one port could be the OpenBCI dongle: {', '.join(dongles)}. "
            "Choose one with serial_port."
        )
    if not dongles:
        raise InputError(
            "No OpenBCI dongle was found. Plug it in, or name its port with serial_port; "
            f"`synaptick board` makes a virtual one.{ports_present()}"
        )
    return dongles[0]


def driver_name(port: str) -> str:
    """Spell `port` as BrainFlow needs it: `COM12` for `com12`, `/dev/ttyUSB0` for `ttyUSB0`."""
    if sys.platform == "win32":
        number = re.fullmatch(r"(?:[\\/]{2}\.[\\/])?COM(\d+):?", port.strip(), re.IGNORECASE)
        return f"COM{number[1]}" if number else port
    if "/" not in port and port_identity(port) is None and port_identity(f"{_DEVICES}/{port}"):
        port = f"{_DEVICES}/{port}"
    # On macOS each port has two devices, and opening tty.* waits for a modem's carrier.
    if sys.platform == "darwin" and port_identity(port):
        folder, name = os.path.split(os.path.realpath(port))
        if name.startswith("tty."):
            return f"{folder}/cu.{name.removeprefix('tty.')}"
    return port


def ports_present() -> str:
    """A sentence, with a space before it, that names the USB serial ports. Empty if none."""
    ports = sorted(port.device for port in list_ports.comports() if port.vid is not None)
    return f" The USB serial ports here: {', '.join(ports)}." if ports else ""


def is_virtual(port: str | None) -> bool:
    return port is not None and Path(port).name == VIRTUAL_PORT_NAME


def port_identity(port: str) -> object | None:
    """A value that changes when the port's device is replaced. None if there is no such port."""
    if sys.platform == "win32":
        name = port.upper().removeprefix("\\\\.\\")
        return name if any(p.device.upper() == name for p in list_ports.comports()) else None
    try:
        status = Path(port).stat()
    except (FileNotFoundError, NotADirectoryError, ValueError):
        return None
    except OSError:
        return port  # It may be there; opening it will say what is wrong.
    return status.st_ino, status.st_rdev


def latency_advice(port: str) -> str:
    """Explain how to make the FTDI driver hand over samples as they come."""
    if sys.platform == "linux":
        setting = f"/sys/bus/usb-serial/devices/{Path(port).resolve().name}/latency_timer"
        return f"As root, write 1 to {setting}."
    return "Set the latency timer of the dongle's FTDI driver to 1 ms."


class PortLock:
    """The lock is on the device itself, so it holds for every name of it and for every user.

    It is the one that pyserial's `exclusive` takes. Windows lets only one program open a port, and
    that must be BrainFlow; there a file stands for the port, which also covers a reconnection.
    """

    def __init__(self) -> None:
        self._descriptor: int | None = None

    @property
    def is_held(self) -> bool:
        return self._descriptor is not None

    def acquire(self, port: str) -> bool:
        """Lock `port`, as `driver_name` spells it, or return False if it is taken."""
        if self.is_held:
            return True
        # If the port cannot be opened, the driver will say why.
        with suppress(OSError):
            self._descriptor = _open(port)
            if not try_lock(self._descriptor):
                self.release()
                return False
        return True

    def release(self) -> None:
        descriptor, self._descriptor = self._descriptor, None
        if descriptor is not None:
            with suppress(OSError):  # The device has gone.
                os.close(descriptor)


def _open(port: str) -> int:
    if sys.platform == "win32":
        path = Path(tempfile.gettempdir(), f"synaptick-{quote(port, safe='')}.lock")
        return os.open(path, os.O_RDWR | os.O_CREAT)
    return os.open(port, os.O_RDONLY | os.O_NONBLOCK | os.O_NOCTTY)
