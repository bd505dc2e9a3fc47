"""Reading the JSON files that Synaptick stores, each against a schema.

A schema is a type that pydantic can check, usually a dataclass. Declaring one does not import
pydantic, so the loop's processes, which read no such file, do not pay for it.
"""

import json
import os
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Annotated, Any, TypeVar

from main.support.errors import InputError
from main.support.format_version import VERSION_KEY, check_version
from main.support.text import read_text

T = TypeVar("T")
MAX_DEPTH = 100
_PLAIN_WORDS = {
    **dict.fromkeys(("dict_type", "dataclass_type", "model_type"), "should be a JSON object"),
    **dict.fromkeys(("list_type", "tuple_type"), "should be a list"),
    "string_type": "should be text",
    "int_type": "should be a whole number",
    "float_type": "should be a number",
    "bool_type": "should be true or false",
}


class DamagedError(InputError):
    """The file is unreadable or is not what it should be. One that is only too new is not this."""


class Strict:
    """An annotation that forbids conversion, and applies these limits of `pydantic.Field`."""

    def __init__(self, **limits: Any) -> None:
        self._limits = limits

    def __get_pydantic_core_schema__(self, kind: Any, handler: Any) -> Any:
        from pydantic import Field

        return handler.generate_schema(Annotated[kind, Field(strict=True, **self._limits)])


class StoredAs:
    """An annotation for a value that is stored as `form`, and made from that by `build`."""

    def __init__(self, form: Any, build: Callable[[Any], Any]) -> None:
        self._form, self._build = form, build

    def __get_pydantic_core_schema__(self, kind: Any, handler: Any) -> Any:
        from pydantic import AfterValidator

        return handler.generate_schema(Annotated[self._form, AfterValidator(self._build)])


Flag = Annotated[bool, Strict()]
Count = Annotated[int, Strict(ge=0, lt=2**63)]
Number = Annotated[float, Strict(allow_inf_nan=False)]


@dataclass(frozen=True)
class JsonFormat:
    """One kind of stored file."""

    describes: str
    """What it is about, as in "decoder"."""
    advice: str
    """What to do about a damaged one."""
    name: str | None = None
    """The value of its key `format`, if it has that."""
    version: int | None = 1
    """The newest that can be read; None if it states none."""
    max_bytes: int = 64 << 20

    def load(self, path: Path, schema: type[T]) -> T:
        return self.check(self.read(path), schema, path)

    def read(self, path: Path) -> dict[str, Any]:
        """The file's object, of which only the format and version are checked."""
        if not os.path.isfile(path):  # noqa: PTH113 (Path.is_file raises on some paths)
            raise DamagedError(f"{path} is not a file. {self.advice}")
        try:
            text = read_text(path, self.max_bytes)
        except InputError as error:
            raise DamagedError(str(error)) from error
        return self.parse(text, path)

    def parse(self, text: str | bytes, path: Path) -> dict[str, Any]:
        """Parse JSON that was found inside the file at `path`, with the same checks as `read`."""
        try:
            stored = json.loads(text)
            _limit_nesting(stored)
        except (ValueError, RecursionError) as error:
            reason = "it is nested too deeply" if isinstance(error, RecursionError) else error
            raise DamagedError(
                f"{path} is cut short or damaged: it is not valid JSON ({reason}). {self.advice}"
            ) from error
        if not isinstance(stored, dict) or (self.name and stored.get("format") != self.name):
            raise DamagedError(
                f"{path} does not describe a Synaptick {self.describes}: it is damaged, or was "
                f"not written by Synaptick as one. {self.advice}"
            )
        if self.version:
            check_version(stored.get(VERSION_KEY), self.version, path)
        return stored

    def check(self, stored: dict[str, Any], schema: type[T], path: Path) -> T:
        """Validate `stored` against `schema`. Keys that the schema does not name are left out."""
        from pydantic import ValidationError

        try:
            return _adapter(schema).validate_python(stored)  # type: ignore[arg-type]
        except ValidationError as error:
            raise self.damaged(path, _explain(error.errors()[0])) from None

    def damaged(self, path: Path, reason: str) -> DamagedError:
        return DamagedError(f"{path} is damaged: {reason.rstrip('.')}. {self.advice}")

    def header(self) -> dict[str, Any]:
        """The keys that a file of this kind begins with."""
        keys = {"format": self.name, VERSION_KEY: self.version}
        return {key: value for key, value in keys.items() if value}

    def encode(self, data: dict[str, Any]) -> bytes:
        """The contents of a file that holds `data`."""
        return json.dumps(self.header() | data, indent=1).encode()


@cache
def _adapter(schema: Any) -> Any:
    from pydantic import TypeAdapter

    return TypeAdapter(schema)


def _limit_nesting(stored: Any) -> None:
    """Refuse JSON that is nested so deeply that copying or pickling it could overflow the stack."""
    level = [stored]
    for _ in range(MAX_DEPTH):
        groups = (v.values() if type(v) is dict else v for v in level if type(v) in (dict, list))
        level = [item for group in groups for item in group]
    if level:
        raise RecursionError


def _explain(fault: Any) -> str:
    """Reword one of pydantic's errors, as in "item 2 in 'channels' should be text, not 3"."""
    keys = (f"item {key + 1}" if type(key) is int else f"{key!r:.60}" for key in fault["loc"][::-1])
    where, given = " in ".join(keys) or "it", fault["input"]
    if fault["type"].startswith("missing"):
        return f"{where} is missing"
    if fault["type"] == "value_error":
        return f"{where} is wrong. {fault['ctx']['error']}"
    if fault["type"] == "float_type" and type(given) is int:
        return f"{where} is too large"
    _, should, rest = fault["msg"].partition("should")
    rule = _PLAIN_WORDS.get(fault["type"], should + rest or "is not valid")
    if isinstance(given, dict | list):
        return f"{where} {rule}"
    return f"{where} {rule.split(', unable')[0]}, not {json.dumps(given):.40}"
