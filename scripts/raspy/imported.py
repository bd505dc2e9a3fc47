"""What an import made, and what it left behind."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal


@dataclass
class Imported:
    """The result of `synaptick import`."""

    kind: Literal["trained_model", "training_configuration", "experiment"]
    path: Path
    """The decoder's folder, or the YAML file."""
    next_command: str
    not_carried_over: list[str] = field(default_factory=list)
    """A sentence for each thing that will behave differently."""
    to_do: list[str] = field(default_factory=list)
    """A sentence for each thing that the user must settle before it runs."""
    details: dict[str, Any] = field(default_factory=dict)
    """Further keys for `--json`."""

    def lists(self) -> list[tuple[str, list[str]]]:
        """Each list that holds anything, under its title."""
        both = (("Not carried over", self.not_carried_over), ("To do before it runs", self.to_do))
        return [(title, notes) for title, notes in both if notes]
