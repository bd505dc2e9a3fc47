"""RASPy's three-file modules, which run unchanged in one namespace."""

import copy
import importlib
import shutil
import tempfile
from pathlib import Path
from types import CodeType
from typing import Any

from main.module import Context, Module, Tick
from main.planning.lab_imports import builtins_for
from main.planning.model import NodeConfig
from main.planning.module_types import allow_sibling_imports, script_part
from main.ports import StreamIn, ValueIn
from main.support.errors import InputError

_PACKAGE = "modules"


class ScriptInput(ValueIn):
    """A signal that only scripts share. RASPy lets them write to it, though it is under `in`."""

    def attach(self, array: object) -> None:
        vars(self)["array"] = array


class ScriptModule(Module):
    """Runs foo_constructor.py, foo.py and foo_destructor.py as setup, step and teardown."""

    def __init__(
        self,
        context: Context,
        config: NodeConfig,
        loop_file: Path,
        params: dict[str, Any],
        as_raspy: bool = True,
    ) -> None:
        super().__init__(context)
        self.params = params
        self.as_raspy = as_raspy
        self._loop_file = loop_file
        self._scratch: str | None = None
        self._code: dict[str, CodeType] = {}
        wanted = {
            "constructor": (config.constructor, script_part(loop_file, "constructor")),
            "loop": (config.loop, loop_file),
            "destructor": (config.destructor, script_part(loop_file, "destructor")),
        }
        self.files = {part: file for part, (used, file) in wanted.items() if used}
        self._sources = {part: _read_script(part, file) for part, file in self.files.items()}

    def setup(self) -> None:
        _allow_raspy_imports(self._loop_file)
        if not self.context.folder:
            # Scripts write to `data_folder` without asking whether the session is being saved.
            self._scratch = tempfile.mkdtemp(prefix="synaptick_unsaved_")
        self._namespace: dict[str, Any] = {
            name: port if isinstance(port, StreamIn) else vars(port)["array"]
            for name, port in self.ports.items()
        }
        # Either way, a block under `if __name__ == "__main__"` does not run.
        self._namespace["__name__"] = "builtins" if self.as_raspy else self._loop_file.stem
        if self.as_raspy:
            self._namespace["__builtins__"] = builtins_for(self._loop_file)
        self._namespace["params"] = {
            "commandline_args": {},
            **copy.deepcopy(self.params),
            "data_folder": f"{self.context.folder or self._scratch}/",
            "_raspy_dir": str(Path.cwd()),
        }
        self._code = {
            part: compile(source, self.files[part], "exec")
            for part, source in self._sources.items()
        }
        self._run("constructor")

    def step(self, tick: Tick) -> None:
        self._run("loop")

    def teardown(self) -> None:
        try:
            self._run("destructor")
        finally:
            if self._scratch:
                shutil.rmtree(self._scratch, ignore_errors=True)

    def _run(self, part: str) -> None:
        if part in self._code:
            exec(self._code[part], self._namespace)
            if self._namespace.get("quit_"):
                self.context.finish()


def _allow_raspy_imports(loop_file: Path) -> None:
    """Let `import util` and `from modules import util` find the files in a lab's modules/."""
    allow_sibling_imports(loop_file)
    for folder in (loop_file.parent / _PACKAGE, loop_file.parent.parent / _PACKAGE):
        if folder.is_dir():
            allow_sibling_imports(folder / loop_file.name)
            allow_sibling_imports(folder)
            search_path = importlib.import_module(_PACKAGE).__path__
            if str(folder) not in search_path:
                search_path.append(str(folder))


def _read_script(part: str, file: Path) -> bytes:
    try:
        source = file.read_bytes()
        compile(source, file, "exec")
    except FileNotFoundError:
        raise InputError(f"{file} is missing. Add it, or set '{part}: false'.") from None
    except SyntaxError as error:
        raise InputError(f"{file}:{error.lineno}: {error.msg}.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read {file}: {error}.") from error
    return source
