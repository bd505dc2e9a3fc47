"""Run first by Windows' Python: pyserial cannot list ports under Wine 8, so this lists them."""

import os
import sys
from types import ModuleType


def comports(include_links=False):
    from serial.tools.list_ports_common import ListPortInfo

    return [ListPortInfo(name, True) for name in os.environ.get("WINE_PORTS", "").split()]


listing = sys.modules["serial.tools.list_ports_windows"] = ModuleType("list_ports_windows")
listing.comports = comports
