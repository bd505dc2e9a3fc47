"""RASPy's three-file modules, which run unchanged in one namespace."""

from pathlib import Path
from types import CodeType
from typing import Any

from main.errors import InputError
from main.model import NodeConfig
from main.module import Context, Module, Tick
from main.module_types import allow_sibling_imports, script_part
from main.ports import StreamIn


class ScriptModule(Module):
    """Runs foo_constructor.py, foo.py and foo_destructor.py as setup, step and teardown."""

    def __init__(
        self, context: Context, config: NodeConfig, loop_file: Path, params: dict[str, Any]
    ) -> None:
        super().__init__(context)
        self.params = params
        self._folder_file = loop_file
        wanted = {
            "constructor": (config.constructor, script_part(loop_file, "constructor")),
            "loop": (config.loop, loop_file),
            "destructor": (config.destructor, script_part(loop_file, "destructor")),
        }
        self.files = {part: file for part, (used, file) in wanted.items() if used}
        self._sources = {part: _read_script(part, file) for part, file in self.files.items()}

    def setup(self) -> None:
        allow_sibling_imports(self._folder_file)
        self._code: dict[str, CodeType] = {
            part: compile(source, self.files[part], "exec")
            for part, source in self._sources.items()
        }
        folder = self.context.folder
        self._namespace: dict[str, Any] = {
            name: port if isinstance(port, StreamIn) else vars(port)["array"]
            for name, port in self.ports.items()
        }
        self._namespace["__name__"] = "__main__"
        self._namespace["quit_"] = False
        self._namespace["params"] = self.params | {
            "data_folder": f"{folder}/" if folder else None,
            "commandline_args": list(self.context.arguments),
        }
        self._run("constructor")

    def step(self, tick: Tick) -> None:
        self._run("loop")

    def teardown(self) -> None:
        self._run("destructor")

    def _run(self, part: str) -> None:
        if part in self._code:
            exec(self._code[part], self._namespace)
            if self._namespace.get("quit_"):
                self.context.finish()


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
