"""Typed parameters of modules. Validation, help and the reference page all come from these."""

import typing
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any, Final, Literal

REQUIRED: Final[Any] = ...


@dataclass
class Param:
    """One parameter's declaration. Its type is the annotation in the module's class."""

    default: Any
    help: str
    unit: str = ""
    bounds: dict[str, float] = field(default_factory=dict)
    named_paths: Mapping[str, Callable[..., Path]] = field(default_factory=dict)
    missing_hint: Callable[[str], str] | None = None
    annotation: Any = Any
    live: bool = False

    def accepts(self, kind: type) -> bool:
        """Whether the annotation is `kind`, alone or in a union."""
        return self.annotation is kind or (
            typing.get_origin(self.annotation) not in (list, tuple, dict)
            and kind in typing.get_args(self.annotation)
        )

    @property
    def words(self) -> list[str]:
        """The choices of a `Literal` in the annotation's union."""
        literals = [k for k in typing.get_args(self.annotation) if typing.get_origin(k) is Literal]
        return [word for literal in literals for word in typing.get_args(literal)]

    @property
    def is_sequence(self) -> bool:
        """Whether the annotation is a list or a tuple, alone or in a union."""
        kinds = (self.annotation, *typing.get_args(self.annotation))
        return any((typing.get_origin(kind) or kind) in (list, tuple) for kind in kinds)

    @property
    def holds_paths(self) -> bool:
        """Whether the annotation is a list or a tuple of `Path`, alone or in a union."""
        kinds = (self.annotation, *typing.get_args(self.annotation))
        items = [set(typing.get_args(k)) for k in kinds if typing.get_origin(k) in (list, tuple)]
        return {Path} in items or {Path, ...} in items

    def convert(self, value: object) -> Any:
        """`value` as the declared type, or a ValueError that says why it is not one."""
        import pydantic

        if isinstance(value, bool) and not self.accepts(bool) and self.annotation is not Any:
            raise ValueError("it is not a yes-or-no parameter")
        try:
            return self._adapter().validate_python(value)
        except pydantic.ValidationError as error:
            reasons = dict.fromkeys(detail["msg"] for detail in error.errors())
            raise ValueError(" or ".join(r[0].lower() + r[1:] for r in reasons)) from None

    def schema(self) -> dict[str, Any]:
        """The JSON Schema of its values, from which a form can be made."""
        return dict(self._adapter().json_schema())

    def from_json(self, value: Any) -> Any:
        """A converted value that has been through JSON, which has no tuples."""
        kinds = (self.annotation, *typing.get_args(self.annotation))
        is_tuple = any((typing.get_origin(kind) or kind) is tuple for kind in kinds)
        return tuple(value) if is_tuple and isinstance(value, list) else value

    def _adapter(self) -> Any:
        import pydantic  # Only the parent validates; the loop's processes never pay for this.

        bounds: dict[str, Any] = self.bounds
        config = pydantic.ConfigDict(coerce_numbers_to_str=True, allow_inf_nan=False)
        checked: Any = Annotated[self.annotation, pydantic.Field(**bounds)]
        return pydantic.TypeAdapter(checked, config=config)


def param(
    default: Any,
    help: str,
    *,
    unit: str = "",
    named_paths: Mapping[str, Callable[..., Path]] | None = None,
    missing_hint: Callable[[str], str] | None = None,
    live: bool = False,
    **bounds: float,
) -> Any:
    """Declare a parameter: `gain: float = param(0.5, "Cursor speed.", unit="1/s", gt=0)`.

    Give `REQUIRED` as the default of one that must be set. `bounds` are gt, ge, lt and le.

    A `Path` parameter names something that exists. It is looked for beside the model, then in
    the working directory; `named_paths` adds words, such as "bundled", that stand for a path.
    A word's function is told `is_person` and the model's variables, as far as it names them.
    Each item of a `list[Path]` is treated in the same way.
    The words of `Path | Literal[...]` reach the module as they are.
    `missing_hint(path)` is the advice given if it does not exist. Unless the module is a source
    or an observer, the session keeps a copy for replay, with any `FILE.json` beside it.

    The operator may change a `live` one between two ticks; see `Module.changed`. It holds
    numbers, text or yes and no, alone or in a list.

    Parameters
    ----------
    default : object
        The value if the model gives none, or `REQUIRED`.
    help : str
        One line, for `synaptick modules` and the reference.
    unit : str
        Such as "s" or "Hz".
    named_paths : mapping of str to callable, optional
    missing_hint : callable, optional
    live : bool
    **bounds : float
        The limits gt, ge, lt and le.

    Returns
    -------
    Param
        Assign it to an annotated class attribute. On an instance, that is the value.
    """
    paths = named_paths or {}
    return Param(default, help, unit, bounds, paths, missing_hint, Any, live)
