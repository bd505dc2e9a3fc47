"""Windows' own Python, run under Wine on this checkout. Only .ci/windows sets that up."""

import os
import shutil
import subprocess
import threading
from contextlib import suppress
from importlib.metadata import distribution
from pathlib import Path

import psutil
import pytest

from tests.support import ROOT

collect_ignore_glob = [] if os.environ.get("SYNAPTICK_WINE") else ["test_*.py"]


def windows_paths(*paths):
    return ";".join("Z:" + str(path).replace("/", "\\") for path in paths)


class Windows:
    """Starts programs in `folder`, and finds their processes, which Wine gives no parent."""

    def __init__(self, work, folder):
        self.folder, self.prefix = folder, work / "prefix"
        self._python = [shutil.which("wine64", path="/usr/lib/wine") or "wine"]
        self._python.append(work / "python/python.exe")
        site = Path(__file__).with_name("site")
        self.environment = {
            "HOME": str(work),
            "PATH": os.environ["PATH"],
            **{name: os.environ[name] for name in ("DISPLAY", "XAUTHORITY")},
            "LANG": "C.UTF-8",
            "WINEPREFIX": str(self.prefix),
            "WINEDEBUG": "-all",
            "WINEDLLOVERRIDES": "mscoree,mshtml=;ucrtbase=n,b;winedbg.exe=",
            "WINEPATH": windows_paths(work / "python", work / "python/Library/bin"),
            "PYTHONPATH": windows_paths(ROOT, site, work / "metadata", work / "packages"),
            "PYTHONPYCACHEPREFIX": windows_paths(work / "bytecode"),
            "NUMBA_CACHE_DIR": windows_paths(work / "kernels"),
            "STARTED_IN": str(folder),
        }

    def start_python(self, *words, **options):
        # Under Wine, Python starts only with pipes or a terminal for all three streams.
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        return subprocess.Popen(
            [*self._python, *map(str, words)],
            cwd=self.folder,
            env=self.environment,
            encoding="utf-8",
            start_new_session=True,
            **pipes | options,
        )

    def start(self, *words, **options):
        return self.start_python("-m", "scripts.cli", *words, **options)

    def python(self, *words, status=0):
        """Its standard output and error."""
        process = self.start_python(*words)
        output, errors = process.communicate(timeout=300)
        assert process.returncode == status, output + errors
        assert "Traceback" not in errors
        return output, errors

    def synaptick(self, *words, status=0):
        return self.python("-m", "scripts.cli", *words, status=status)

    def processes(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                ours = process.environ().get("STARTED_IN") == str(self.folder)
                if ours and process.name() == "python.exe":
                    found.append(process)
        return found


@pytest.fixture(scope="session")
def work(tmp_path_factory):
    """The folder that .ci/windows filled. Wine stays up from one test to the next."""
    folder = Path(os.environ["SYNAPTICK_WINE"]).resolve()
    metadata = folder / "metadata/synaptick.dist-info"
    metadata.mkdir(parents=True, exist_ok=True)
    for name in ("METADATA", "entry_points.txt"):
        (metadata / name).write_text(distribution("synaptick").read_text(name), encoding="utf-8")
    idle = Windows(folder, tmp_path_factory.mktemp("idle"))
    with idle.start_python("-uc", "print(); input()", stderr=subprocess.STDOUT) as process:
        process.stdout.readline()
        # Wine's server writes to this pipe too, and would hang once it was full.
        threading.Thread(target=process.stdout.read, daemon=True).start()
        yield folder
        process.stdin.close()


@pytest.fixture
def windows(work, tmp_path):
    machine = Windows(work, tmp_path)
    yield machine
    for process in machine.processes():
        with suppress(psutil.Error):
            process.kill()
