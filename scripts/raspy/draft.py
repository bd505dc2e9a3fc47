"""An experiment on its way from RASPy's format to ours."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from scripts.raspy.imported import Imported


@dataclass
class Draft:
    """The model so far, and what there is to say about it."""

    source: Path
    result: Imported
    variables: dict[str, Any] = field(default_factory=dict)
    nodes: dict[str, dict[str, Any]] = field(default_factory=lambda: defaultdict(dict))
    stand_ins: list[str] = field(default_factory=list)
    """Settings in place of files that are not at hand, so that the rest can still be checked."""
    can_be_checked: bool = True

    @property
    def out(self) -> Path:
        return self.result.path.parent

    def set(self, node: str, **params: Any) -> None:
        self.nodes[node].setdefault("params", {}).update(params)

    def note(self, sentence: str) -> None:
        self.result.not_carried_over.append(sentence)

    def to_do(self, sentence: str) -> None:
        self.result.to_do.append(sentence)
