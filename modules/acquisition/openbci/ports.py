"""Finding and naming OpenBCI's USB dongle, and noticing when it has gone. No port is opened."""

import os
import re
import sys
from pathlib import Path

from serial.tools import list_ports

from main.support.errors import InputError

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
    """`port` as BrainFlow needs it: `COM12` for `com12`, `/dev/ttyUSB0` for `ttyUSB0`."""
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
    """How to make the FTDI driver hand over samples as they come."""
    if sys.platform == "linux":
        setting = f"/sys/bus/usb-serial/devices/{Path(port).resolve().name}/latency_timer"
        return f"As root, write 1 to {setting}."
    return "Set the latency timer of the dongle's FTDI driver to 1 ms."
