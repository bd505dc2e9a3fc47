"""What a study's participants were asked, for its report."""

from collections.abc import Sequence

from scripts.report.page import Section, Table
from scripts.study.reading import ScoredBlock


def scale_of(name: str, blocks: Sequence[ScoredBlock]) -> tuple[int, int] | None:
    """Return the ends of the scale in the column `name`, or None if it is no scale."""
    ends = [end for block in blocks for end in block.questions.get(name, {}).get("scale", ())]
    return (min(ends), max(ends)) if ends else None


def questions_section(blocks: Sequence[ScoredBlock]) -> Section:
    """List each question's wording and answers. One that was reworded has several rows."""
    rows = []
    for name, question in (item for block in blocks for item in block.questions.items()):
        ends = [str(end) for end in question.get("scale", ())]
        if labels := question.get("labels"):
            ends = [f"{end} ({label})" for end, label in zip(ends, labels, strict=False)]
        answers = " to ".join(ends) or "; ".join(question.get("choices", ()))
        rows.append((name, question.get("text", ""), answers))
    table = Table(("Question", "wording", "answers"), list(dict.fromkeys(rows)), text_columns=3)
    return Section("Questions", [table] if rows else [])
