"""Finding OpenBCI's USB dongle, and noticing when it has gone. Nothing here opens a port."""

import sys
from pathlib import Path

from serial.tools import list_ports

from main.errors import InputError

_DONGLE_USB_ID = (0x0403, 0x6015)
"""Vendor and product of the dongle's FTDI chip."""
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
        others = sorted(port.device for port in ports if port.vid is not None)
        seen = f" Other USB serial ports: {', '.join(others)}." if others else ""
        raise InputError(
            "No OpenBCI dongle was found. Plug it in, or name its port with serial_port; "
            f"`synaptick board` makes a virtual one.{seen}"
        )
    return dongles[0]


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
    """How to make the FTDI driver hand over samples as they come."""
    if sys.platform == "linux":
        setting = f"/sys/bus/usb-serial/devices/{Path(port).resolve().name}/latency_timer"
        return f"As root, write 1 to {setting}."
    return "Set the latency timer of the dongle's FTDI driver to 1 ms."
