"""Run first by Windows' Python.

pyserial cannot list ports under Wine 8, so this lists them. It also disturbs the start of nodes.
"""

import os
import sys
import time
from pathlib import Path
from types import ModuleType


def comports(include_links=False):
    from serial.tools.list_ports_common import ListPortInfo

    return [ListPortInfo(name, True) for name in os.environ.get("WINE_PORTS", "").split()]


listing = sys.modules["serial.tools.list_ports_windows"] = ModuleType("list_ports_windows")
listing.comports = comports


def die_on_importing_the_worker(event, details):
    if event == "import" and details[0] == "main.processes.worker":
        os._exit(7)


def hold_the_third_node(event, details):
    """Make a file, and wait until the test has removed it."""
    if event == "_winapi.CreateProcess" and details[0] == sys.executable:
        nodes.append(details)
        if len(nodes) == 3:
            Path(held).touch()
            while Path(held).exists():
                time.sleep(0.02)


if held := os.environ.pop("HOLD_THIRD_NODE", None):
    nodes = []
    sys.addaudithook(hold_the_third_node)
if "--multiprocessing-fork" in sys.orig_argv:
    if os.environ.get("NODES_DIE") == "before its work":
        os._exit(7)
    if os.environ.get("NODES_DIE") == "with its work":
        sys.addaudithook(die_on_importing_the_worker)
